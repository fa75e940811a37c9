-- The user's own tables are `classes`, `boxes` and `marks`. Only an edit changes them, and `edits` can undo it.

CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);

CREATE TABLE images (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    uri TEXT NOT NULL,
    stamp TEXT,
    time REAL,
    is_present INTEGER NOT NULL DEFAULT 1,  -- an image that has left the collection keeps its work
    draw TEXT NOT NULL,                     -- its place in a seeded random order
    -- Known once the file has been decoded.
    width INTEGER,
    height INTEGER,
    digest TEXT,
    picture TEXT,
    turned INTEGER,
    problem TEXT,
    -- The learner's notes.
    scene BLOB,                             -- a vector of the whole image
    is_described INTEGER NOT NULL DEFAULT 0, -- its boxes have their vectors
    lessons TEXT,                           -- the key of the lessons that its suggestions follow
    looked INTEGER NOT NULL DEFAULT 0       -- when a refitted model last saw it
);
CREATE INDEX images_by_draw ON images (draw);

CREATE TABLE classes (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    position INTEGER NOT NULL,
    alias TEXT NOT NULL,                    -- its own id, or that of the class it was merged into
    is_group INTEGER NOT NULL,              -- a group of `discover` that has no name yet
    is_dropped INTEGER NOT NULL
);

CREATE TABLE boxes (
    id TEXT PRIMARY KEY,
    image INTEGER NOT NULL,
    x0 INTEGER NOT NULL, y0 INTEGER NOT NULL, x1 INTEGER NOT NULL, y1 INTEGER NOT NULL,
    kind TEXT NOT NULL,
    mask TEXT,                              -- the counts of a COCO RLE
    is_right INTEGER NOT NULL
);
CREATE INDEX boxes_by_image ON boxes (image);

CREATE TABLE marks (
    id INTEGER PRIMARY KEY,                 -- the image's
    is_done INTEGER NOT NULL,
    regions TEXT NOT NULL,                  -- JSON: the parts that are done
    crowds TEXT NOT NULL                    -- JSON: loaded crowd regions, which are neither object nor background
);

CREATE TABLE edits (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,                -- the page's, so that an edit that is sent twice counts once
    title TEXT NOT NULL,
    changes TEXT NOT NULL,                  -- JSON: [table, id, row before, row after]
    state TEXT NOT NULL                     -- done, undone, or past: neither to undo nor to redo
);
CREATE INDEX edits_by_state ON edits (state);

CREATE TABLE suggestions (
    id TEXT PRIMARY KEY,
    image INTEGER NOT NULL,
    x0 INTEGER NOT NULL, y0 INTEGER NOT NULL, x1 INTEGER NOT NULL, y1 INTEGER NOT NULL,
    kind TEXT NOT NULL,
    mask TEXT,
    score REAL NOT NULL,
    is_sure INTEGER NOT NULL,               -- else it is only a likely miss
    is_from_job INTEGER NOT NULL,
    is_settled INTEGER NOT NULL DEFAULT 0   -- the user has decided on its place
);
CREATE INDEX suggestions_by_image ON suggestions (image);

CREATE TABLE vectors (
    image INTEGER, x0 INTEGER, y0 INTEGER, x1 INTEGER, y1 INTEGER,
    vector BLOB NOT NULL,
    PRIMARY KEY (image, x0, y0, x1, y1)
);

CREATE TABLE checks (
    image INTEGER PRIMARY KEY,
    position INTEGER NOT NULL,
    found TEXT NOT NULL                     -- JSON: the model's boxes and classes as the check began
);

-- For every class id, the class that it now stands for.
CREATE VIEW kinds AS
SELECT own.id AS id, meant.id AS kind, meant.is_group AS is_group
FROM classes AS own JOIN classes AS meant ON meant.id = own.alias
WHERE NOT meant.is_dropped;

CREATE VIEW decisions AS
SELECT boxes.id AS id, image, x0, y0, x1, y1, kinds.kind AS kind, mask, 1.0 AS score,
    iif(is_right, 'right', 'wrong') AS verdict
FROM boxes JOIN kinds ON kinds.id = boxes.kind JOIN images ON images.id = image
WHERE is_present;

-- A refit replaces a job's boxes. A group keeps its members, so that it can still be named.
CREATE VIEW open_suggestions AS
SELECT suggestions.id AS id, image, x0, y0, x1, y1, kinds.kind AS kind, mask, score,
    iif(is_sure, 'sure', 'weak') AS verdict, is_group, is_from_job AND looked AS is_replaced
FROM suggestions JOIN kinds ON kinds.id = suggestions.kind JOIN images ON images.id = image
WHERE is_present AND NOT is_settled AND (is_group OR NOT (is_from_job AND looked));
