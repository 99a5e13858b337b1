"""The sections of the benchmark. Each has a function ``run`` that yields blocks of Markdown."""
