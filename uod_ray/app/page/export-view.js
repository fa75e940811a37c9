// The view that writes the labels for other tools, and loads theirs.

/** @import { View } from "./main.js" */
import { buttonById, byId, element, find } from "../../report/scripts/elements.js";
import { counted, grouped } from "../../report/scripts/numbers.js";
import { fill, namedKinds } from "./kinds.js";
import { allSaved } from "./outbox.js";
import { ask, news, refreshState, server } from "./server.js";

const [format, images, val] = ["format", "images", "val"].map((id) =>
  find(HTMLSelectElement, `export-${id}`),
);
const [masks, file] = [find(HTMLInputElement, "export-masks"), find(HTMLInputElement, "load-file")];

/** @type {(text: string, className?: string) => HTMLElement} */
const line = (text, className = "") => element("p", { className }, text);

function describeScope() {
  const { done, seen, images: all } = server.state;
  const [right, sure] = /** @type {const} */ (["right", "sure"]).map((verdict) =>
    namedKinds().reduce((sum, kind) => sum + kind[verdict], 0),
  );
  const unseen = seen < all ? ` The model has not seen ${counted(all - seen, "image")} yet.` : "";
  return `${counted(right, "box is", "boxes are")} yours, and ${grouped(sure)} the model's. ${grouped(done)} of ${counted(all, "image")} are done.${unseen}`;
}

function outcome() {
  const state = server.state.export;
  if (!state) return [];
  if (state.state === "running") return [line("Writing…", "quiet")];
  if (state.state === "failed") return [line(`Nothing was exported: ${state.cause}`, "miss")];
  const place = element("code", { className: "command" }, state.place);
  return [
    line(`${counted(state.objects, "object")} written to`, "hit"),
    place,
    ...state.notes.map((note) => line(note, "quiet")),
  ];
}

function draw() {
  const state = server.state.export;
  val.disabled = format.value === "counts" || format.value === "overlay";
  val.options[0].text = format.value === "yolo" ? "A fifth, as a list" : "None";
  masks.disabled = format.value === "counts";
  byId("export-scope").textContent = describeScope();
  buttonById("start-export").disabled = state?.state === "running";
  byId("download").hidden = state?.state !== "finished";
  fill(byId("export-state"), state, outcome);
}

async function startExport() {
  await allSaved();
  await ask("export", {
    format: format.value,
    val: val.disabled ? null : Number(val.value) || null,
    only_done: images.value === "done",
    masks: masks.checked && !masks.disabled,
  });
  await refreshState();
}

/** @param {File} chosen */
async function load(chosen) {
  const report = byId("load-state");
  report.replaceChildren(line("Loading…", "quiet"));
  try {
    await allSaved();
    const { images: count, warnings } = await ask("load", {
      name: chosen.name,
      content: await asBase64(chosen),
    });
    const notes = warnings.map((/** @type {string} */ each) => line(each, "quiet"));
    report.replaceChildren(line(`Loaded the labels of ${counted(count, "image")}.`, "hit"), ...notes);
    await refreshState();
  } catch (error) {
    report.replaceChildren(line(`Nothing was loaded: ${/** @type {Error} */ (error).message}`, "miss"));
  }
}

/** @type {(chosen: File) => Promise<string>} The server decodes the text, as it does any file's. */
function asBase64(chosen) {
  return new Promise((resolve) => {
    const reader = Object.assign(new FileReader(), {
      onload: () => resolve(String(reader.result).split(",")[1] ?? ""),
    });
    reader.readAsDataURL(new Blob([chosen]));
  });
}

/** @type {View} */
export const exportView = { show: async () => draw(), draw };

news.addEventListener("state", () => byId("view-export").hidden || server.outage || draw());
format.onchange = draw;
byId("start-export").onclick = startExport;
byId("choose-labels").onclick = () => file.click();
file.onchange = async () => {
  if (file.files?.[0]) await load(file.files[0]);
  file.value = "";
};
