"""One file for each thing that a user can ask for, such as run or merge. The folders hold their steps."""
