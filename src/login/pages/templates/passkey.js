// Asks the browser for a passkey, and posts its answer. Without this the form shows only a notice.
const form = document.getElementById("passkey");
const button = form.querySelector("button");
const notice = form.querySelector("[role=status]");
const decode = (text) => Uint8Array.from(atob(text.replace(/-/g, "+").replace(/_/g, "/")), (c) => c.charCodeAt(0));
const encode = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes))).replace(/\+/g, "-").replace(/\//g, "_").replace(/=/g, "");
const publicKey = JSON.parse(form.dataset.options);
const { user, allowCredentials = [], excludeCredentials = [] } = publicKey;
publicKey.challenge = decode(publicKey.challenge);
for (const one of [...allowCredentials, ...excludeCredentials, ...(user ? [user] : [])]) one.id = decode(one.id);
let waiting;

async function ask(mediation) {
  waiting?.abort();
  waiting = new AbortController();
  const { id, response } = await navigator.credentials[user ? "create" : "get"]({ publicKey, mediation, signal: waiting.signal });
  const answer = { id };
  for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
    if (response[name]) answer[name] = encode(response[name]);
  }
  form.elements.credential.value = JSON.stringify(answer);
  form.submit();
}

// The browser offers passkeys in the user name's field.
async function autofill() {
  const wanted = document.querySelector("[autocomplete~=webauthn]");
  if (wanted && (await PublicKeyCredential.isConditionalMediationAvailable?.())) await ask("conditional").catch(() => {});
}

if (window.PublicKeyCredential) {
  form.querySelector("div").hidden = false;
  notice.textContent = "";
  if ("focus" in button.dataset) button.focus();
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    ask().catch(() => {
      notice.textContent = form.dataset.failed;
      autofill();
    });
  });
  // After a refusal it could offer the same passkey for ever.
  if (!document.getElementById("alert")) autofill();
}
