"""Small random models, solved in every way and compared with what is known exactly.

``python -m tests.fuzz.run FIRST COUNT`` runs a range of seeds; `kinds` lists what they draw. The
references know nothing of the package: rational arithmetic, closed forms, and for the models that
mix every block, enumeration on ``scipy.optimize.linprog``.
"""
