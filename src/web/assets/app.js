// Every page works without this. It adds "select all", and keeps live pages fresh.
"use strict";

const PAUSE_MS = 3000;
const main = document.getElementById("main");

document.addEventListener("change", ({ target }) => {
  if (target.id !== "all") return;
  for (const box of target.form.querySelectorAll("[name=id]")) box.checked = target.checked;
});

// A reload must not repeat the news of an action.
const address = new URL(location.href);
if (address.searchParams.has("done")) {
  for (const key of ["done", "count"]) address.searchParams.delete(key);
  history.replaceState(null, "", address);
}

// Changes only what differs, so that focus, scroll positions and typed text stay.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) {
    if (!getSelection().containsNode(old, true) || getSelection().isCollapsed) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const ids = new Set([...fresh.children].map((child) => child.id));
  for (const child of [...old.children]) if (child.id && !ids.has(child.id)) child.remove();
  const children = [...fresh.childNodes];
  children.forEach((child, index) => {
    const own = old.childNodes[index];
    const isNew = child.id && ![...old.children].some(({ id }) => id === child.id);
    if (!own || isNew) old.insertBefore(child, own ?? null);
    else patch(own, child);
  });
  while (old.childNodes.length > children.length) old.lastChild.remove();
}

async function refresh() {
  const began = performance.now();
  if (!document.hidden) {
    let fresh = null;
    try {
      // An address that holds a user and password is refused.
      const url = location.origin + location.pathname + location.search;
      const response = await fetch(url, { signal: AbortSignal.timeout(60000) });
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      fresh = page.getElementById("main");
      if (fresh) document.title = page.title;
    } catch {
      // The notice says so.
    }
    document.getElementById("stale").hidden = fresh !== null;
    if (fresh) patch(main, fresh);
  }
  // A slow database is asked less often.
  const took = performance.now() - began;
  if (main.hasAttribute("data-live")) setTimeout(refresh, Math.min(PAUSE_MS + 10 * took, 30000));
}

if (main.hasAttribute("data-live")) setTimeout(refresh, PAUSE_MS);
