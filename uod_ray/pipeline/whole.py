"""The stages of `discover` for one problem: a whole collection, or the sample of one in blocks."""

from dataclasses import dataclass, replace

from uod_ray.detector.scale import Scale, side_range
from uod_ray.execution.context import Stopwatch
from uod_ray.execution.images import Images
from uod_ray.methods.registry import Methods
from uod_ray.objects import fusion
from uod_ray.pipeline import memory
from uod_ray.pipeline.product import Graph, Product
from uod_ray.stages.blocks.solver import WithDetector
from uod_ray.stages.detection import candidates, self_training
from uod_ray.stages.detection.candidates import PairUp
from uod_ray.stages.detection.models import manifest_entry, saved_model
from uod_ray.stages.discovery import ensemble, neighbors, regions, relaxation, results, similarity
from uod_ray.stages.discovery.ensemble import Ensemble
from uod_ray.stages.discovery.regions import Regions
from uod_ray.stages.input.features import Encode
from uod_ray.stages.output.masks import DrawMasks
from uod_ray.store.shards import Arrays
from uod_ray.vectors import Classifier


@dataclass(frozen=True)
class Solved:
    product: Product
    regions: Regions
    found: Arrays
    """Of the step `results`."""
    pair_up: PairUp | None = None
    with_detector: WithDetector | None = None

    def common(self) -> WithDetector | Classifier:
        """What blocks take over from it."""
        return self.with_detector or results.classifier_of(self.regions, self.found)


def solve(timed: Stopwatch, images: Images, methods: Methods) -> Solved:
    described = timed("regions", regions.run, images, methods)
    memory.check_regions(timed.context, described)
    pairs = timed("neighbors", neighbors.run, described)
    scores = timed("similarity", similarity.run, described, pairs)
    start = timed("relaxation", relaxation.run, scores)
    solutions = timed("ensemble", ensemble.run, start)
    if described.tokens and described.self_trains:
        solved = _with_detector(timed, described, solutions, described.tokens)
    else:
        solved = _without_detector(timed, described, solutions)
    entries = {"counts": scores.counts, "objective": solutions.objective, "relaxation": start.summary}
    product = replace(solved.product, shards=scores.folders, entries={**solved.product.entries, **entries})
    return replace(solved, product=product)


def _without_detector(timed: Stopwatch, described: Regions, solutions: Ensemble) -> Solved:
    """The paper's objects: the regions that the optimisation ranks highest."""
    config, tokens = timed.context.config, described.tokens
    found = timed("results", results.run, described, solutions)
    objects, edges = results.objects_and_edges(found, len(described.images), config.objects.max_per_image)
    masking = DrawMasks(tokens, config.experimental.masks) if tokens else None
    graph = Graph(described.images, edges.leaving)
    return Solved(Product(described.images, objects, masking, graph=graph, features=tokens), described, found)


def _with_detector(timed: Stopwatch, described: Regions, solutions: Ensemble, tokens: Encode) -> Solved:
    """`deep`'s objects: those regions teach a detector, whose boxes are then ranked together with them."""
    config, recipe = timed.context.config, timed.context.config.experimental
    taught = timed("detector", self_training.run, described, solutions, tokens)
    pair_up = candidates.pairing(config, described, tokens, taught.detector)
    paired = timed("detections", lambda context: context.runner.map(described.images, pair_up))
    found, standard = timed("results", candidates.select, described, solutions, taught.scores, paired)
    objects, edges = results.objects_and_edges(
        found, len(described.images), config.objects.max_per_image, fusion.THRESHOLD
    )
    groups = [None] * len(taught.detector.classifier.biases)
    scale = Scale((tokens.zoom,), side_range(described.images.shapes.max(axis=1).tolist()))
    model = saved_model(taught.detector, tokens, scale, recipe.teaching.threshold, groups)
    product = Product(
        described.images,
        objects,
        DrawMasks(tokens, recipe.masks),
        graph=Graph(described.images, edges.leaving),
        model=model,
        entries={"model": manifest_entry(model, tokens.weights) | {"threshold": fusion.THRESHOLD}},
        features=tokens,
    )
    return Solved(product, described, found, pair_up, WithDetector(taught.typical, standard))
