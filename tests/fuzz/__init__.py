"""Small random models, solved by every solver and compared with enumeration.

``python -m tests.fuzz.run FIRST COUNT`` runs a range of seeds. Only `building` and `solving`
import the package; the reference knows NumPy and ``scipy.optimize.linprog`` alone.
"""
