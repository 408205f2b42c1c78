"""The paper's scheme: the gradient flow in strong form, by pseudo-spectral collocation on Chebyshev patches."""

from ..._store.moved import old_names

__getattr__ = old_names(__name__)
