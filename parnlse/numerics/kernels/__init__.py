"""The interaction kernels hold formulas only."""

from .base import Kernel, MixtureKernel
from .coulomb import Confined, Coulomb
from .dipolar import Dipolar
from .laplace import Laplace
from .radial import RadialKernel
from .yukawa import Yukawa

# A case file can name these kernels. Their dataclass fields are keys of [interaction].
KERNELS: dict[str, type[MixtureKernel]] = {
    "coulomb": Coulomb,
    "laplace": Laplace,
    "confined": Confined,
    "dipolar": Dipolar,
    "yukawa": Yukawa,
}

__all__ = ["KERNELS", "Confined", "Coulomb", "Dipolar", "Kernel", "Laplace", "RadialKernel", "Yukawa"]
