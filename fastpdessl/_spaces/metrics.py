"""The table of metrics."""

from .cosine import COSINE
from .interface import Euclidean, Metric
from .lonlat import LONLAT

METRICS = {metric.name: metric for metric in (Metric("euclidean", Euclidean()), COSINE, LONLAT)}
