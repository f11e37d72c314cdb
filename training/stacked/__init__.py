"""The storage provider's training on a torch device, with the seeds stacked."""
