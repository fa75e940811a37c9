// The view in which classes are made, renamed, merged and removed, and groups get their names.

/** @import { View } from "./main.js" */
/** @import { Kind } from "./server.js" */
import { byId, element, find, quiet } from "../../report/scripts/elements.js";
import { counted, grouped } from "../../report/scripts/numbers.js";
import { fetchTiles, shot } from "./crops.js";
import { allKinds, colourOf, kindNamed, namedKinds, tidied } from "./kinds.js";
import { submit } from "./outbox.js";
import { toast } from "./toast.js";

const SHOTS = 8;

const newField = find(HTMLInputElement, "new-class");
/** @type {Map<string, {card: HTMLElement, update: (kind: Kind) => void}>} They last, so that typing survives a poll. */
const cards = new Map();

/** @type {(kind: Kind, name: string) => void} */
function rename(kind, name) {
  const isMerge = namedKinds().some((other) => other.name === name && other.id !== kind.id);
  submit(isMerge ? `merge ${kind.name} into ${name}` : `name ${kind.name} ${name}`, [
    { op: "name_class", id: kind.id, name },
  ]);
  if (isMerge) toast(`Merged into ${name}. Ctrl+Z undoes it.`);
}

/** @param {Kind} first */
function makeCard(first) {
  let [kind, shownCount] = [first, -1];
  const field = element("input", {
    className: "name",
    type: "text",
    maxLength: 200,
    autocomplete: "off",
    ariaLabel: "Name",
  });
  const [shots, counts] = [
    element("a", { className: "shots", href: `#review/all/${kind.id}`, ariaLabel: "Review" }),
    quiet(""),
  ];
  const remove = element("button", { className: "link" }, "Remove");
  const footer = element("footer", {}, counts, element("a", { href: shots.hash }, "Review"), remove);
  const card = element(
    "article",
    { className: "card", style: { "--group": colourOf(kind) } },
    element("header", {}, field),
    shots,
    footer,
  );
  field.setAttribute("list", "class-names");
  field.onchange = () => tidied(field.value) && rename(kind, tidied(field.value));
  field.onkeydown = ({ key }) => {
    if (key === "Escape") field.value = "";
    if (key === "Enter" || key === "Escape") field.blur();
  };
  field.onblur = () => queueMicrotask(draw);
  remove.onclick = () => {
    submit(`remove ${kind.name}`, [{ op: "drop_class", id: kind.id }]);
    toast(`Removed ${kind.name}. Ctrl+Z brings it back.`);
  };

  /** @param {Kind} now */
  function update(now) {
    kind = now;
    if (document.activeElement !== field) field.value = kind.is_group ? "" : kind.name;
    field.placeholder = kind.is_group ? `Name ${kind.name}` : "";
    counts.textContent = kind.is_group
      ? counted(kind.sure, "object")
      : `${grouped(kind.right)} yours, ${grouped(kind.sure)} to review`;
    if (shownCount === kind.right + kind.sure) return;
    shownCount = kind.right + kind.sure;
    fetchTiles({ show: "all", kind: kind.id, sample: SHOTS }).then((tiles) =>
      shots.replaceChildren(...tiles.map((tile) => shot(tile, colourOf(kind)))),
    );
  }
  return { card, update };
}

/** @type {(holder: HTMLElement, kinds: Kind[]) => void} */
function place(holder, kinds) {
  const wanted = kinds.map((kind) => {
    const entry = cards.get(kind.id) ?? makeCard(kind);
    cards.set(kind.id, entry);
    entry.update(kind);
    return entry.card;
  });
  for (const card of [...holder.children]) if (!wanted.some((each) => each === card)) card.remove();
  for (const [at, card] of wanted.entries())
    if (holder.children[at] !== card) holder.insertBefore(card, holder.children[at] ?? null);
}

function draw() {
  const groups = allKinds().filter((kind) => kind.is_group && kind.sure + kind.right);
  place(byId("group-cards"), groups);
  place(byId("class-cards"), namedKinds());
  byId("groups").hidden = !groups.length;
}

/** @type {View} */
export const classesView = { show: async () => draw(), draw, keys: { n: () => newField.focus() } };

newField.onchange = () => {
  const name = tidied(newField.value);
  if (name) submit(`the new class ${name}`, kindNamed(name)[1]);
  newField.value = "";
};
newField.onkeydown = ({ key }) => {
  if (key === "Escape") Object.assign(newField, { value: "" }).blur();
};
