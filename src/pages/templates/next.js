const next = document.getElementById("next");
if (next instanceof HTMLFormElement) {
  next.submit();
} else {
  // Once the logout frames have loaded, or have had their chance.
  const timer = setTimeout(go, 3000);
  addEventListener("load", go);
  function go() {
    clearTimeout(timer);
    removeEventListener("load", go);
    location.replace(next.href);
  }
}
