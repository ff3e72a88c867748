"""Benchmarks of jaxdsge against its peers; see README.md."""
