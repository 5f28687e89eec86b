import { get, lost, setToken } from "./api.js";
import { showCampaign } from "./campaign.js";
import { byId } from "./dom.js";
import { showLab } from "./lab.js";

const RETRY_MS = 2000;

/** Move the token out of the address bar, where it would be seen and bookmarked. */
function takeToken() {
  if (!location.hash.startsWith("#token=")) return;
  setToken(location.hash);
  history.replaceState(null, "", location.pathname + location.search);
}

async function start() {
  let lab;
  try {
    lab = await get("lab");
  } catch (error) {
    lost(error);
    setTimeout(start, RETRY_MS);
    return;
  }
  const id = lab.only_campaign ?? new URLSearchParams(location.search).get("campaign");
  if (id) showCampaign(`campaigns/${encodeURIComponent(id)}`, !lab.only_campaign);
  else showLab();
}

byId("locked").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(event.target.querySelector("input").value);
  event.target.reset();
});
for (const dialog of document.querySelectorAll("dialog")) {
  dialog.addEventListener("click", (event) => event.target === dialog && dialog.close());
}
addEventListener("hashchange", takeToken);
takeToken();
start();
