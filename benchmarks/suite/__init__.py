"""The asv suite. BENCH_LARGE=1 adds the large cases, and BENCH_SMALL=1 keeps only the smallest of each benchmark."""
