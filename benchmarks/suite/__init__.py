"""The asv suite. With BENCH_SMALL=1 it keeps only the smallest case of each benchmark."""
