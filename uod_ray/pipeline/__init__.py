"""The jobs, each as the sequence of its stages."""
