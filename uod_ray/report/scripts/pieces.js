// Loads the pieces of a large run from disk. pieces.py says how they are written.

const data = JSON.parse(byId("data").textContent);
const fileUrl = (name) => `${data.folder}/${name}`;
const awaitedPieces = new Map();
window.deliverPiece = (name, piece) => awaitedPieces.get(name)?.(piece);

/** Gives the same promise for the same key, unless it has failed. */
function remembered(load) {
  const promises = new Map();
  return (key) => {
    if (!promises.has(key)) {
      const promise = load(key);
      promises.set(key, promise);
      promise.catch(() => promises.delete(key));
    }
    return promises.get(key);
  };
}

function decodeColumn([type, content]) {
  if (type === "text") return content.split("\0");
  const text = atob(content);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return new (type === "real" ? Float64Array : Int32Array)(bytes.buffer);
}

const decodePiece = (piece) =>
  Object.fromEntries(Object.entries(piece).map(([name, column]) => [name, decodeColumn(column)]));

class MissingPiece extends Error {}

const loadPiece = remembered(
  (name) =>
    new Promise((resolve, reject) => {
      awaitedPieces.set(name, (piece) => resolve(decodePiece(piece)));
      const script = element("script", { src: fileUrl(`${name}.js`) });
      // A piece that has been delivered has settled the promise by now.
      script.onload = script.onerror = () => {
        script.remove();
        reject(new MissingPiece(name));
      };
      document.head.append(script);
    }),
);

addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof MissingPiece)) return;
  event.preventDefault();
  alarm(
    `Part of this report is missing. Reload the page if the run has changed. Otherwise keep the folder ` +
      `"${data.folder}" beside report.html, or write it again with "uod-ray report".`,
  );
});

function joinColumn(parts) {
  if (Array.isArray(parts[0])) return parts.flat();
  const whole = new parts[0].constructor(parts.reduce((length, part) => length + part.length, 0));
  parts.reduce((start, part) => (whole.set(part, start), start + part.length), 0);
  return whole;
}

/** A whole table by column: "names", "members", "nodes" or "crops". A small one lies in the page. */
const loadTable = remembered(async (table) => {
  const parts = await Promise.all(
    data.tables[table].map((part) => (typeof part === "string" ? loadPiece(part) : decodePiece(part))),
  );
  return Object.fromEntries(
    Object.keys(parts[0]).map((name) => [name, joinColumn(parts.map((part) => part[name]))]),
  );
});
