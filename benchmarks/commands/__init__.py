"""The commands of `gss-bench`, a file each. They import heavy libraries only when they run."""
