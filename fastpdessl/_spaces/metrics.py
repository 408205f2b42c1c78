"""The table of metrics."""

from .cosine import COSINE
from .interface import Euclidean, Metric
from .lonlat import LONLAT
from .standardised import SEUCLIDEAN

METRICS = {metric.name: metric for metric in (Metric("euclidean", Euclidean.of), SEUCLIDEAN, COSINE, LONLAT)}
