"""Equilibria, normal forms and limit cycles of planar models, with no starting guess."""

from . import models
from .atlases import Atlas, AtlasRegion, atlas
from .bifurcations import Diagram, diagram
from .census.census import Census, cycles
from .census.cycle import Cycle
from .census.displacement import Displacement, displacement
from .census.separatrices import Separatrix, separatrices
from .crosscheck import recount
from .diagrams.curve import Curve, End
from .errors import ClaimError, EpicoreError, ModelError, SolverError, UnsettledWarning
from .files.load import load
from .flow.simulate import Trajectory, simulate
from .local.curves import EquilibriumCurve
from .local.equilibria import Equilibria, Equilibrium, equilibria
from .local.hopf import Hopf, hopf
from .local.locate import SpecialPoint, locate
from .local.takens import BogdanovTakens, bogdanov_takens
from .model import Model, System
from .proof.prove import Proof, prove
from .reproduction import ReproductionNumber, r0
from .results import Region, Table
from .verdicts import Claim, claim, claims
from .views.claim_cells import typeset_claims
from .views.explore import Explorer, explore
from .views.portrait import plot_displacement, portrait
from .views.style import legend

__version__ = "0.3.0"
__all__ = [
    "Atlas", "AtlasRegion", "BogdanovTakens", "Census", "Claim", "ClaimError", "Curve", "Cycle", "Diagram",
    "Displacement", "End", "EpicoreError", "Equilibria", "Equilibrium", "EquilibriumCurve", "Explorer", "Hopf", "Model",
    "ModelError", "Proof", "Region", "ReproductionNumber", "Separatrix", "SolverError", "SpecialPoint", "System",
    "Table", "Trajectory", "UnsettledWarning",
    "atlas", "bogdanov_takens", "claim", "claims", "cycles", "diagram", "displacement", "equilibria", "explore", "hopf",
    "legend", "load", "locate", "models", "plot_displacement", "portrait", "prove", "r0", "recount", "separatrices",
    "simulate", "typeset_claims",
]  # fmt: skip
