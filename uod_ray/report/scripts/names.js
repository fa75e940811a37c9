// What the user calls each group and whether it is exported: kept by the browser, and saved as names.csv.

const storageKey = `uod-ray:${data.grouping}`;

function restoreNames() {
  let stored = [];
  try {
    stored = JSON.parse(localStorage.getItem(storageKey)) ?? [];
  } catch {
    // Where the browser refuses storage, names last until the page is closed.
  }
  groups.forEach((group, place) => {
    [group.typed, group.kept] = stored[place] ?? ["", true];
  });
}

function storeNames() {
  try {
    localStorage.setItem(storageKey, JSON.stringify(groups.map((group) => [group.typed, group.kept])));
  } catch {
    // As above.
  }
}

/** With its spaces tidied as `export` does, so that the two agree on which names are the same. */
const tidied = (name) => name.trim().replace(/\s+/g, " ");
const nameOf = (group) => tidied(group.typed) || group.defaultName;

/** Steps of the golden angle keep the hues of the first groups far apart. */
const colourOf = ({ number }) =>
  number === UNGROUPED ? "oklch(0.65 0 0)" : `oklch(0.68 0.19 ${(255 + 137.5 * number) % 360})`;

/** The classes that an export would have: a map from each name to its groups. */
const classes = () =>
  Map.groupBy(
    groups.filter((group) => group.kept),
    nameOf,
  );

function csvField(text) {
  // The apostrophe keeps a spreadsheet from running the name as a formula. `export` takes it off again.
  const inert = text.replace(/^[=+\-@']/, "'$&");
  return /[",;]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function saveNames() {
  const rows = groups.map((group) => `${group.number},${group.kept ? csvField(nameOf(group)) : ""}\r\n`);
  download("names.csv", ["group,name\r\n", ...rows], "text/csv;charset=utf-8");
}

const tag = (name, colour) => element("span", { className: "tag", style: { "--group": colour } }, name);
const groupTag = (group) => tag(nameOf(group), colourOf(group));

/** Lists the groups in `select` under their present names, and keeps the choice. */
function listGroups(select) {
  const chosen = select.value;
  const options = groups.map(
    (group) => new Option(`${nameOf(group)} (${grouped(group.images)})`, group.number),
  );
  select.replaceChildren(new Option("All", ""), ...options);
  select.value = chosen;
}

const chosenGroup = (select) => groups.find((group) => String(group.number) === select.value);

restoreNames();
