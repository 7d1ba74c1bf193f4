"""The dual problems of support vector machines, by Osuna decomposition with VPM inside."""
