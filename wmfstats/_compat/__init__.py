"""All that keeps the programs and files of earlier releases working. A reader can skip it.

The rest of the package enters this folder only at the hooks that tests/test_architecture.py lists.
docs/upgrading.md says what those programs rely on.
"""
