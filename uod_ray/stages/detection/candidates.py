"""The objects of a `deep` run: the detector's boxes and the proposals, ranked together.

Actors read features and proposals, and write each image's candidates. The driver selects among them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Floats
from uod_ray.boxes import as_fractions, rescale
from uod_ray.config import Config
from uod_ray.detector.model import Detector
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.runner import Output
from uod_ray.execution.step import DriverStep, RowStep
from uod_ray.objects import fusion
from uod_ray.objects.selection import Pool, Standard, select_candidates
from uod_ray.objects.table import Objects
from uod_ray.optimize.ensemble import final_edges
from uod_ray.parameters.detector import PredictionParameters
from uod_ray.parameters.objects import PairingParameters
from uod_ray.parameters.regions import CertaintyParameters
from uod_ray.progress import warn
from uod_ray.regions.deep.certainty import prominence
from uod_ray.stages.detection.detections import loaded
from uod_ray.stages.discovery.ensemble import Ensemble
from uod_ray.stages.discovery.regions import Regions
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row, flat
from uod_ray.store.shards import Arrays


@dataclass(frozen=True, eq=False)
class PairUp(RowStep[Image]):
    """An image's `Candidates`, with `boxes` in full-size pixels, their `groups`, and its `prominence`."""

    NAME, VERSION = "detections", 2
    SUMMARY = (*fusion.Candidates._fields, "groups", "prominence")

    tokens: Encode
    proposals: RowStep[Image]
    detector: Detector
    prediction: PredictionParameters
    parameters: PairingParameters
    certainty: CertaintyParameters

    def depends_on(self) -> object:
        certainty = self.certainty.smallness, self.certainty.least_side
        return self.detector.to_arrays(), self.prediction, self.parameters, certainty

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens, self.proposals]

    def compute(self, image: Image) -> Row:
        inputs, proposals = self.tokens.inputs(image), image.row(self.proposals)
        detected, scores = loaded(self.detector).predict(inputs, self.prediction)
        proposed = as_fractions(proposals["full_boxes"], image.size)
        patches = round(inputs.grid[0] * inputs.grid[1] / self.tokens.zoom**2)
        priors = proposals["priors"] if len(proposals["priors"]) else np.ones(len(proposed), np.float32)
        found = fusion.pair_up(detected, scores, proposed, priors, patches, self.parameters)
        return {
            "boxes": rescale(found.boxes, (1, 1), image.size).ravel(),
            "sources": found.sources.astype(np.int16),
            "agreements": found.agreements.astype(np.float32),
            "support": found.support.astype(np.float32),
            "groups": loaded(self.detector).classify(inputs, found.boxes).astype(np.int16),
            "prominence": prominence(proposed, priors, patches, self.certainty),
        }


@dataclass(frozen=True)
class SelectCandidates(DriverStep):
    """The same arrays as `SelectRegions` gives, and the `prominence` and the `crowds` of a `Standard`."""

    NAME, VERSION = "results", 7

    config: Config
    regions: Regions
    ensemble: Ensemble
    scores: Floats
    candidates: Output

    def depends_on(self) -> object:
        lost = len(self.regions.images) - len(self.candidates.images)
        recipe = self.config.experimental
        settings = self.config.objects.max_per_image, recipe.fusion, recipe.certainty
        return self.ensemble.key, self.scores, self.candidates.key, lost, settings

    def compute(self) -> Arrays:
        table = replace(self.candidates, images=self.regions.images).summary(*PairUp.SUMMARY)
        config, regions = self.config, self.regions
        boxes, *columns = (flat(table[name])[0] for name in Pool._fields[1:])
        pool = Pool(flat(table["sources"])[1], boxes.reshape(-1, 4), *columns)
        standard = Standard(pc.quantile(table["prominence"])[0].as_py() or 0, regions.has_blobs)
        wanted, recipe = config.objects.max_per_image, config.experimental
        found = select_candidates(
            pool, self.scores, regions.priors(), regions.offsets, standard, wanted, recipe
        )
        edges, weights = final_edges(self.ensemble.problem.get(), found.firsts, config.optimize.tau)
        return {name: getattr(found, name) for name in ("owners", "boxes", "scores", "groups")} | {
            "edges": edges,
            "weights": weights,
            "prominence": np.array(standard.prominence),
            "crowds": np.array(list(found.crowds.items())),
        }


def pairing(config: Config, regions: Regions, tokens: Encode, detector: Detector) -> PairUp:
    recipe = config.experimental
    return PairUp(
        tokens, regions.proposals.step, detector, recipe.prediction, recipe.pairing, recipe.certainty
    )


def select(
    context: Context, regions: Regions, ensemble: Ensemble, scores: Floats, candidates: Output
) -> tuple[Arrays, Standard]:
    """`scores` are those of all proposals."""
    found = context.runner.once(SelectCandidates(context.config, regions, ensemble, scores, candidates))
    crowds = {int(group): factor for group, factor in found["crowds"].tolist()}
    return found, Standard(float(found["prominence"]), regions.has_blobs, crowds)


def warn_if_little(config: Config, objects: Objects, standard: Standard, images: Images) -> None:
    sure = len(np.unique(objects.owners[objects.scores >= fusion.THRESHOLD]))
    if standard.prominence < config.experimental.certainty.sure and 2 * sure < len(images):
        warn(
            f"Little was found: only {sure:,} of {len(images):,} images have a box that scores "
            f"{fusion.THRESHOLD} or more. In the others nothing stands out as an object, so the weaker boxes "
            "probably show the scene. Objects may be rare here, or tiny, or much like their surroundings: "
            "box a few with `uod-ray label`, and it finds the others."
        )
