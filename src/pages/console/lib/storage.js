// What a tab keeps from one page to the next. It all belongs to one user, and is removed when they press Sign out or
// when the tab shows a page of somebody else.

/** The `sub` of the user for whom the page was made. */
export const { sub: pageUser = "" } = document.body.dataset;

const PREFIX = "grantry-user ";
const OWNER_KEY = "grantry-owner";
const USER_CHANGED_KEY = "grantry-user-changed";

/** @param {string} key */
export const recall = (key) => sessionStorage.getItem(PREFIX + key);

/**
 * @param {string} key
 * @param {string} value
 */
export function remember(key, value) {
  sessionStorage.setItem(OWNER_KEY, pageUser);
  sessionStorage.setItem(PREFIX + key, value);
}

/** @param {string} key */
export const forget = (key) => sessionStorage.removeItem(PREFIX + key);

export function forgetAll() {
  const keys = Object.keys(sessionStorage).filter((key) => key.startsWith(PREFIX));
  for (const key of [...keys, OWNER_KEY]) sessionStorage.removeItem(key);
}

/** Removes what another user left in this tab. */
export function forgetOtherUser() {
  if (sessionStorage.getItem(OWNER_KEY) !== pageUser) forgetAll();
}

/** Records that somebody else has signed in. It is the one thing that a page passes on to the next user's page. */
export function noteUserChange() {
  sessionStorage.setItem(USER_CHANGED_KEY, location.href);
}

/** Whether this page was reloaded because somebody else had signed in. */
export function takeUserChange() {
  const reloadedPage = sessionStorage.getItem(USER_CHANGED_KEY);
  sessionStorage.removeItem(USER_CHANGED_KEY);
  return reloadedPage === location.href;
}
