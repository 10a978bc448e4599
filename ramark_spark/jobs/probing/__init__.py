"""The jobs that put questions to a trained model, and trace its answers."""
