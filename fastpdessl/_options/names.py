"""The values that the options take by name. Type checkers, the gate and the command's flags all read these."""

from typing import Literal

MethodName = Literal["auto", "continuum", "graph", "poisson", "nonlocal", "kriging"]
MetricName = Literal["euclidean", "seuclidean", "cosine", "lonlat"]
MetricOrAuto = Literal["auto", MetricName]
SearchName = Literal["auto", "exact", "approximate"]
FeaturesName = Literal["position", "shape", "auto"]
DensityName = Literal["kde", "skde"]
KernelName = Literal["gaussian", "epanechnikov", "uniform"]
BoundaryName = Literal["reflect", "linear", "none"]
SchemeName = Literal["weak", "collocation"]
WeightsName = Literal["gaussian", "uniform", "density", "shared"]
SolverName = Literal["auto", "lu", "multigrid", "gradient-descent", "nesterov", "adam"]
EtaName = Literal["indicator", "gaussian"]
Auto = Literal["auto"]
