const next = document.getElementById("next");
// Once any logout frames have loaded, or have had their chance.
const timer = setTimeout(go, document.querySelector("iframe") ? 3000 : 0);
addEventListener("load", go);
function go() {
  clearTimeout(timer);
  removeEventListener("load", go);
  if (next instanceof HTMLFormElement) next.submit();
  else location.replace(next.href);
}
