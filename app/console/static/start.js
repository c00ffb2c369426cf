// Keeps the chosen files in the form between its steps, and takes files that are dropped anywhere on the page.
"use strict";

const start = document.getElementById("start");
let latestRequest = 0;

async function send(body) {
  const request = ++latestRequest;
  document.getElementById("reading").hidden = false;
  start.setAttribute("aria-busy", "true");
  const reply = await fetch(start.action, { method: "POST", body }).catch(() => null);
  const answer = reply && parse(await reply.text());
  if (request !== latestRequest) return;
  if (reply?.redirected) return location.assign(reply.url);
  const shown = document.getElementById("proposal");
  const fresh = answer?.getElementById("proposal");
  if (fresh) {
    shown.replaceWith(fresh);
  } else {
    const problem = Object.assign(document.createElement("p"), { className: "problem", role: "alert" });
    problem.textContent =
      answer?.querySelector(".problem")?.textContent ??
      "The file could not be sent. If it has changed since you chose it, choose it again.";
    shown.querySelector(".problem")?.remove();
    shown.prepend(problem);
  }
  document.getElementById("reading").hidden = true;
  start.removeAttribute("aria-busy");
  document.querySelector("#proposal .problem")?.scrollIntoView({ block: "center" });
}

// What was said about one file does not hold for the next.
function readAfresh() {
  document.getElementById("proposal").replaceChildren();
  if (start.elements.files.files.length) send(new FormData(start));
}

start.elements.files.addEventListener("change", readAfresh);

start.addEventListener("submit", (event) => {
  event.preventDefault();
  event.stopPropagation();
  if (!start.hasAttribute("aria-busy")) send(new FormData(start, event.submitter));
});

document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  start.elements.files.files = event.dataTransfer.files;
  readAfresh();
});
