"""The tuned numbers of `deep` and `learn`, in a frozen class for each part of the recipe.

A function takes its part as an argument, and a step names it in `depends_on`. See docs/recipe.md.
"""

from uod_ray.parameters.detector import (
    AugmentationParameters,
    LearningParameters,
    LikenessParameters,
    PredictionParameters,
    ScaleParameters,
    TeachingParameters,
    TrainingParameters,
)
from uod_ray.parameters.objects import (
    FusionParameters,
    GroupParameters,
    MaskParameters,
    PairingParameters,
    RankingParameters,
)
from uod_ray.parameters.part import Part
from uod_ray.parameters.refining import (
    CropParameters,
    SnappingParameters,
    ThresholdParameters,
    TighteningParameters,
    ViewParameters,
)
from uod_ray.parameters.regions import (
    BlobParameters,
    CertaintyParameters,
    CosineParameters,
    ForegroundParameters,
    JoiningParameters,
    ProposalParameters,
    SaliencyParameters,
    ZoomParameters,
)


class Recipe(Part):
    """The section `experimental` of the settings, in the order of the data's way."""

    saliency: SaliencyParameters = SaliencyParameters()
    foreground: ForegroundParameters = ForegroundParameters()
    proposals: ProposalParameters = ProposalParameters()
    blobs: BlobParameters = BlobParameters()
    joining: JoiningParameters = JoiningParameters()
    zoom: ZoomParameters = ZoomParameters()
    cosine: CosineParameters = CosineParameters()
    ranking: RankingParameters = RankingParameters()
    teaching: TeachingParameters = TeachingParameters()
    scale: ScaleParameters = ScaleParameters()
    learning: LearningParameters = LearningParameters()
    likeness: LikenessParameters = LikenessParameters()
    augmentation: AugmentationParameters = AugmentationParameters()
    training: TrainingParameters = TrainingParameters()
    groups: GroupParameters = GroupParameters()
    prediction: PredictionParameters = PredictionParameters()
    pairing: PairingParameters = PairingParameters()
    fusion: FusionParameters = FusionParameters()
    views: ViewParameters = ViewParameters()
    snapping: SnappingParameters = SnappingParameters()
    tightening: TighteningParameters = TighteningParameters()
    crops: CropParameters = CropParameters()
    threshold: ThresholdParameters = ThresholdParameters()
    certainty: CertaintyParameters = CertaintyParameters()
    masks: MaskParameters = MaskParameters()
