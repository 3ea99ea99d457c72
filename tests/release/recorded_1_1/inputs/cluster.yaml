{kind: pbs, tasks: 4, cores: 1, python: python}
