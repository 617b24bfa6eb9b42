"""How Lambert's function and the Bessel functions are written in NumPy source."""

from ccpa_dsl.codegen.numpy.spelling import _SPELLINGS, _calls, _Spelling
from ccpa_dsl.numerics.lambert import BRANCH_POINT

_SPELLINGS.update(
    _calls("_special.", 2, besselj="jv", besseli="iv"),
    lambertw=_Spelling(
        f"np.where(({{0}}) >= {BRANCH_POINT}, np.fmax(_special.lambertw({{0}}).real, -1), np.nan)"
    ),
)
