// Checks that no word is broken over two lines on a narrow screen.
import assert from "node:assert/strict";

/** Runs in the page. Code and tokens may break anywhere, so they are left out. */
function findBrokenWords(body) {
  const { document, NodeFilter, Range } = globalThis;
  const broken = [];
  const texts = document.createTreeWalker(body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode;
    if (text.parentElement.closest("code, pre")) continue;
    for (const { 0: word, index } of text.data.matchAll(/\p{L}+/gu)) {
      const range = new Range();
      range.setStart(text, index);
      range.setEnd(text, index + word.length);
      const lines = new Set([...range.getClientRects()].map((box) => box.top));
      if (lines.size > 1) broken.push(word);
    }
  }
  return broken;
}

export async function assertWordsStayWhole(page) {
  await page.setViewportSize({ width: 320, height: 800 });
  assert.deepEqual(await page.locator("body").evaluate(findBrokenWords), []);
}
