// Two conveniences: alerts close in place, and a refit's progress is live. Every page works without them.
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
  form.closest("details.alert").replaceWith(closed);
  document.getElementById("announcer").textContent =
    `${closed.querySelector(".who strong").textContent}: ${closed.querySelector("h3").textContent}`;
  if (closed.closest("[data-open-only]")) countOneFewer();
  const next = closed.parentElement.querySelector(`#${closed.id} ~ [data-status="open"]`);
  if (next) next.open = true;
  (next ?? closed).querySelector("summary").focus();
}

function countOneFewer() {
  const total = document.querySelector("[data-total]");
  total.textContent = (--total.dataset.total).toLocaleString("en");
  // Later alerts have each moved up a place, so the next page would otherwise skip one.
  const next = document.querySelector('a[rel="next"]');
  if (next) {
    const address = new URL(next.href);
    address.searchParams.set("offset", address.searchParams.get("offset") - 1);
    next.href = address;
  }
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

// Enter on a tick box would press the first button, and closing an alert is final.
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
