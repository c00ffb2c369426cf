// Conveniences: alerts change and show their matches in place, one tick chooses them all, and a refit's progress is live.
// Every page works without them.
"use strict";

const POLL_MILLISECONDS = 1000;

const parse = (html) => new DOMParser().parseFromString(html, "text/html");

async function resolveInPlace(form, button) {
  const body = new URLSearchParams(new FormData(form, button));
  body.set("in_place", "true");
  const reply = await fetch(form.action, { method: "POST", body }).catch(() => {
    throw new Error("The service cannot be reached. Try again.");
  });
  if (reply.redirected) throw new Error("Your session has ended. Copy your comment, then reload the page to sign in.");
  const answer = parse(await reply.text());
  if (!reply.ok) throw new Error(answer.querySelector(".problem")?.textContent ?? "The service failed. Try again.");

  const closed = answer.querySelector("details.alert");
  const before = form.closest("details.alert");
  const shows = before.parentElement.dataset.shows;
  const isListed = (alert) => Number(alert.dataset.lists.split(" ").includes(shows));
  before.replaceWith(closed);
  document.getElementById("announcer").textContent =
    `${closed.querySelector(".who strong").textContent}: ${closed.querySelector("h3").textContent}`;
  if (shows) recount(isListed(closed) - isListed(before));
  const next = closed.parentElement.querySelector(`#${closed.id} ~ [data-status="open"]`);
  if (next) next.open = true;
  (next ?? closed).querySelector("summary").focus();
}

function recount(change) {
  const total = document.querySelector("[data-total]");
  total.textContent = (total.dataset.total = Number(total.dataset.total) + change).toLocaleString("en");
  refreshLists();
  // Later alerts have each moved a place, so the next page would otherwise skip one.
  const next = document.querySelector('a[rel="next"]');
  if (next) {
    const address = new URL(next.href);
    address.searchParams.set("offset", Number(address.searchParams.get("offset")) + change);
    next.href = address;
  }
}

async function refreshLists() {
  const reply = await fetch(location.href).catch(() => null);
  const fresh = reply?.ok && parse(await reply.text()).querySelector("nav.stats");
  if (fresh) document.querySelector("nav.stats").replaceWith(fresh);
}

for (const all of document.querySelectorAll("[data-pick-all]")) {
  all.hidden = false;
  all.addEventListener("change", () => {
    for (const box of document.querySelectorAll(".pick")) box.checked = all.checked;
  });
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.hasAttribute("aria-busy")) return event.preventDefault();
  form.setAttribute("aria-busy", "true");
  if (!form.matches(".resolve")) return;
  event.preventDefault();
  try {
    await resolveInPlace(form, event.submitter);
  } catch (error) {
    Object.assign(form.querySelector(".problem"), { hidden: false, textContent: error.message });
  }
  form.removeAttribute("aria-busy");
});

document.addEventListener("click", async (event) => {
  const link = event.target.closest("a[data-matches]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  link.textContent = "Comparing…";
  const reply = await fetch(link.href).catch(() => null);
  const answer = reply && !reply.redirected && parse(await reply.text()).querySelector(".matches, .problem");
  if (!answer) return location.assign(link.href);
  link.replaceWith(answer);
  answer.focus();
});

// Enter on a tick box would press the first button.
document.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target.matches(".resolve input")) event.preventDefault();
});

// The back button restores a page as it was left.
addEventListener("pageshow", () => {
  for (const form of document.forms) form.removeAttribute("aria-busy");
});

async function follow(panel) {
  while (panel) {
    await new Promise((resume) => setTimeout(resume, POLL_MILLISECONDS));
    const reply = await fetch(panel.dataset.poll).catch(() => null);
    if (!reply || reply.status >= 500) continue;
    const fresh = parse(await reply.text()).querySelector("[data-poll]");
    if (fresh) panel.replaceWith(fresh);
    else location.reload();
    panel = fresh;
  }
}

follow(document.querySelector("[data-poll]"));
