"""What the host does around the detector's module, as ONNX graphs: resizing and tiling, and choosing boxes.

Each function is the twin of the NumPy code that its docstring names. onnxscript translates their source, so
they hold only what it knows: no `and`, no unpacking of a tensor, and a loop's condition is a variable.
"""

import onnx
from onnx.inliner import inline_local_functions
from onnxscript import FLOAT, INT64, UINT8, script
from onnxscript import opset20 as op

from uod_ray.detector.inputs import CELLS, POINTS
from uod_ray.detector.strands import LINKED, REACH, THICKNESS
from uod_ray.models.backbone import in_patches
from uod_ray.objects.ranking import MAX_OVERLAP, MOST_OBJECTS, NESTED
from uod_ray.parameters.detector import PredictionParameters
from uod_ray.regions.deep.tiles import OVERLAP

OPSET, IR_VERSION = 20, 9
_FLOAT, _DOUBLE, _INT64 = onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE, onnx.TensorProto.INT64


def view_graph(patch: int, side: int, zoom: float, max_side: int) -> onnx.ModelProto:
    """`make_view` of an `image`, after the reduction to `max_side` that a decoder makes."""
    longest, tile, cells = in_patches(zoom * side, patch), in_patches(side, patch), CELLS * POINTS

    @script(default_opset=op)
    def view(
        image: UINT8["height", "width", 3],
    ) -> tuple[FLOAT[None, None, None, 3], INT64[None, None], FLOAT[None, None, 3], FLOAT[2], FLOAT[2]]:
        full = op.Shape(image, end=2)
        reduced = _fit(full, op.Min(op.ReduceMax(full), max_side))
        grid = _fit(reduced, op.Constant(value_int=longest))
        pixels = _bicubic(op.Cast(op.Transpose(image, perm=[2, 0, 1]), to=_FLOAT), reduced)
        down = _area_weights(reduced[0], grid[0] * cells)
        across = _area_weights(reduced[1], grid[1] * cells)
        fine = op.Transpose(op.Round(down @ pixels @ op.Transpose(across)), perm=[1, 2, 0])

        counts = op.Max((grid - OVERLAP + tile - 1) / tile, 1)
        shape = (grid + (counts - 1) * OVERLAP + counts - 1) / counts
        tops, row_tiles, rows = _lay_out(grid[0], shape[0], counts[0])
        lefts, column_tiles, columns = _lay_out(grid[1], shape[1], counts[1])
        numbers = op.Unsqueeze(row_tiles, [1]) * counts[1] + column_tiles
        sources = (numbers * shape[0] + op.Unsqueeze(rows, [1])) * shape[1] + columns

        ys = op.Unsqueeze(tops * patch, [1]) + op.Range(0, shape[0] * patch, 1)
        xs = op.Unsqueeze(lefts * patch, [1]) + op.Range(0, shape[1] * patch, 1)
        cut = op.Gather(op.Gather(_bicubic(pixels, grid * patch), xs, axis=2), ys, axis=1)
        tiles = op.Reshape(
            op.Transpose(cut, perm=[1, 3, 2, 4, 0]), op.Concat([-1], shape * patch, [3], axis=0)
        )
        patches = op.Cast(op.Gather(grid, [1, 0]), to=_FLOAT)
        extent = op.Cast(op.Gather(full, [1, 0]), to=_FLOAT)
        return tiles, sources, fine, patches, extent

    return inline_local_functions(view.to_model_proto(ir_version=IR_VERSION))


@script(default_opset=op)
def _fit(size: INT64, longest: INT64) -> INT64:
    scale = op.Cast(longest, to=_DOUBLE) / op.Cast(op.ReduceMax(size), to=_DOUBLE)
    return op.Max(op.Cast(op.Round(op.Cast(size, to=_DOUBLE) * scale), to=_INT64), 1)


@script(default_opset=op)
def _bicubic(planes: FLOAT, size: INT64) -> FLOAT:
    """Pillow's."""
    batch = op.Unsqueeze(planes, [0])
    sizes = op.Concat([1, 3], size, axis=0)
    resized = op.Resize(
        batch, None, None, sizes, mode="cubic", antialias=1, cubic_coeff_a=-0.5, exclude_outside=1
    )
    return op.Round(op.Clip(op.Squeeze(resized, [0]), 0.0, 255.0))


@script(default_opset=op)
def _area_weights(length: INT64, count: INT64) -> FLOAT:
    """(count, length) each pixel's share in each of `count` equal cells, as in OpenCV's INTER_AREA."""
    step = op.Cast(length, to=_FLOAT) / op.Cast(count, to=_FLOAT)
    starts = op.Unsqueeze(op.Cast(op.Range(0, count, 1), to=_FLOAT), [1]) * step
    pixels = op.Cast(op.Range(0, length, 1), to=_FLOAT)
    return op.Relu(op.Min(starts + step, pixels + 1.0) - op.Max(starts, pixels)) / step


@script(default_opset=op)
def _lay_out(length: INT64, tile: INT64, count: INT64) -> tuple[INT64, INT64, INT64]:
    """Along one axis: where `lay_out` starts the tiles, and each patch's tile and its place in that."""
    step = op.Cast(length - tile, to=_DOUBLE) / op.Cast(op.Max(count - 1, 1), to=_DOUBLE)
    starts = op.Cast(op.Round(op.Cast(op.Range(0, count, 1), to=_DOUBLE) * step), to=_INT64)
    borders = (starts[1:] + starts[:-1] + tile) / 2
    places = op.Range(0, length, 1)
    tiles = op.ReduceSum(op.Cast(op.Unsqueeze(places, [1]) >= borders, to=_INT64), [1], keepdims=0)
    return starts, tiles, places - op.Gather(starts, tiles)


def choice_graph(parameters: PredictionParameters, threshold: float) -> onnx.ModelProto:
    """`DetectorModule.find` from the heads' points on, for the objects that score `threshold` or more.

    `patches` and `extent` are the image's width and height, in patches and in pixels.
    """
    least, candidates, strong = parameters.least_score, parameters.candidates, parameters.strong
    most, max_iou, voting_iou = parameters.boxes, parameters.max_iou, parameters.voting_iou
    nested = parameters.nested
    reported = max(threshold, 1e-30)
    weakest = LINKED * threshold  # no weaker box can change one that is reported

    @script(default_opset=op)
    def choice(
        point_scores: FLOAT[None], sides: FLOAT[None, 4], patches: FLOAT[2], extent: FLOAT[2]
    ) -> tuple[FLOAT["objects", 4], FLOAT["objects"], FLOAT["objects", 4]]:
        ranked, order = op.TopK(point_scores, op.Shape(point_scores))
        ranks = _positions(ranked)
        is_candidate = op.Equal(ranks, 0) | ((ranks < candidates) & (ranked > least)) | (ranked >= strong)
        best = op.Compress(order, is_candidate)
        values = op.Compress(ranked, is_candidate)
        across = op.Cast(patches[0], to=_INT64) * POINTS
        cells = op.Concat(op.Unsqueeze(best % across, [1]), op.Unsqueeze(best / across, [1]), axis=1)
        places = (op.Tile(op.Cast(cells, to=_FLOAT), [1, 2]) + 0.5) / POINTS
        limits = op.Tile(patches, [2])
        proposed = op.Min(op.Relu(places + op.Gather(sides, best) * [-1.0, -1.0, 1.0, 1.0]), limits)

        # The best box always goes on, so that no later node meets an empty tensor.
        floor = op.Min(values[0], weakest) - 1e-6
        found = op.NonMaxSuppression(
            op.Unsqueeze(proposed, [0]), op.Unsqueeze(values, [0, 1]), MOST_OBJECTS, max_iou, floor
        )
        spared = op.Gather(found, 2, axis=1)
        kept = op.Compress(spared, (_positions(spared) < most) | (op.Gather(values, spared) >= strong))
        shared, own, others = _overlaps(op.Unsqueeze(op.Gather(proposed, kept), [1]), proposed)
        is_itself = op.Equal(op.Unsqueeze(kept, [1]), _positions(values))
        voters = (shared > (own + others - shared) * voting_iou) | is_itself
        votes = op.Cast(voters, to=_FLOAT) * (values * values + 1e-12)
        voted = votes @ proposed / op.ReduceSum(votes, [1])

        linked, linked_scores = _link(voted, op.Gather(values, kept))
        corners = op.Floor(linked / limits * op.Tile(extent, [2]) + 0.5)
        starts = op.Min(corners[:, :2], extent - 1.0)
        rounded = op.Concat(starts, op.Max(corners[:, 2:], starts + 1.0), axis=1)
        final = _nested_nms(
            rounded, linked_scores, op.Constant(value_float=nested), op.Constant(value_float=reported)
        )
        falling, rows = op.TopK(final, op.Shape(final))
        chosen = op.Compress(rows, falling > 0.0)
        boxes = op.Gather(rounded, chosen)
        scores = op.Gather(final, chosen)
        in_patches = op.Gather(linked, chosen)
        return boxes, scores, in_patches

    return inline_local_functions(choice.to_model_proto(ir_version=IR_VERSION))


@script(default_opset=op)
def _positions(values: FLOAT) -> INT64:
    return op.Range(0, op.Size(values), 1)


@script(default_opset=op)
def _overlaps(a: FLOAT, b: FLOAT) -> tuple[FLOAT, FLOAT, FLOAT]:
    """The areas that boxes share, and those of each. They broadcast."""
    a_starts, a_ends = op.Split(a, axis=-1, num_outputs=2)
    b_starts, b_ends = op.Split(b, axis=-1, num_outputs=2)
    shared = op.ReduceProd(op.Relu(op.Min(a_ends, b_ends) - op.Max(a_starts, b_starts)), [-1], keepdims=0)
    return (
        shared,
        op.ReduceProd(a_ends - a_starts, [-1], keepdims=0),
        op.ReduceProd(b_ends - b_starts, [-1], keepdims=0),
    )


@script(default_opset=op)
def _link(boxes: FLOAT, scores: FLOAT) -> tuple[FLOAT, FLOAT]:
    """`strands.link`. A piece that has joined another gets the score 0."""
    starts, ends = op.Split(boxes, axis=1, num_outputs=2)
    is_piece = (op.ReduceMin(ends - starts, [1], keepdims=0) < THICKNESS) & (
        op.ReduceMax(ends - starts, [1], keepdims=0) > REACH
    )
    axes = op.ArgMax(ends - starts, axis=1, keepdims=0)
    rows = _positions(scores)
    left = op.Identity(scores)
    first = op.Constant(value_int=0)
    goes_on = op.ReduceMax(op.Cast(is_piece, to=_INT64), keepdims=0) > 0
    while goes_on:
        along = op.Gather(axes, first)
        start = op.Gather(starts, first)
        end = op.Gather(ends, first)
        shared = op.Min(end, ends) - op.Max(start, starts)
        thickness = op.Gather(op.Min(end - start, ends - starts), 1 - along, axis=1)
        is_open = op.Gather(is_piece & (left > 0.0), first) & is_piece & (left > 0.0) & (rows > first)
        is_alike = op.Equal(axes, along) & (scores >= op.Gather(scores, first) * LINKED)
        touches = (op.Gather(shared, along, axis=1) > 0.0) & (
            op.Gather(shared, 1 - along, axis=1) > thickness * LINKED
        )
        joins = is_open & is_alike & touches
        grows = op.Unsqueeze(op.Equal(rows, first), [1]) & op.Equal([0, 1], along)
        starts = op.Where(grows, op.ReduceMin(op.Where(op.Unsqueeze(joins, [1]), starts, start), [0]), starts)
        ends = op.Where(grows, op.ReduceMax(op.Where(op.Unsqueeze(joins, [1]), ends, end), [0]), ends)
        left = op.Where(joins, 0.0, left)
        first = first + 1 - op.ReduceMax(op.Cast(joins, to=_INT64), keepdims=0)
        goes_on = first < op.Size(scores)
    return op.Concat(starts, ends, axis=1), left


@script(default_opset=op)
def _nested_nms(boxes: FLOAT, scores: FLOAT, nested: FLOAT, least: FLOAT) -> FLOAT:
    """`nested_nms`: each box's final score, or 0 if that is below `least`."""
    left = op.Identity(scores)
    final = scores * 0.0
    goes_on = op.ReduceMax(left, keepdims=0) >= least
    while goes_on:
        best = op.ArgMax(left, keepdims=0)
        is_best = op.Equal(_positions(scores), best)
        final = op.Where(is_best, left, final)
        shared, areas, area = _overlaps(boxes, op.Gather(boxes, best))
        discounted = op.Where(shared > op.Min(areas, area) * NESTED, left * nested, left)
        left = op.Where(is_best | (shared > (areas + area - shared) * MAX_OVERLAP), 0.0, discounted)
        goes_on = op.ReduceMax(left, keepdims=0) >= least
    return final
