"""The measurements behind the manual. README.md says which script gives which figure."""
