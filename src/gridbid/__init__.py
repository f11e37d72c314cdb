"""Study how distributed energy resources bid."""
