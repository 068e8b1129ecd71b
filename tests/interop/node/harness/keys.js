// The key pairs of the clients that have `jwks`.
const EC = { namedCurve: "P-256" };
const RSA = { modulusLength: 2048, publicExponent: new Uint8Array([1, 0, 1]), hash: "SHA-256" };

async function generate(kid, use, algorithm, usages) {
  const { privateKey, publicKey } = await crypto.subtle.generateKey(algorithm, false, usages);
  const { kty, crv, x, y, n, e } = await crypto.subtle.exportKey("jwk", publicKey);
  return { key: privateKey, kid, jwk: { kid, use, kty, crv, x, y, n, e } };
}

export const generateSigningKey = () => generate("signing", "sig", { name: "ECDSA", ...EC }, ["sign", "verify"]);

export async function generateKeys() {
  const [signing, ...decryption] = await Promise.all([
    generateSigningKey(),
    generate("ec", "enc", { name: "ECDH", ...EC }, ["deriveBits"]),
    generate("rsa", "enc", { name: "RSA-OAEP", ...RSA }, ["encrypt", "decrypt"]),
  ]);
  return { signing, decryption, jwks: { keys: [signing, ...decryption].map((key) => key.jwk) } };
}
