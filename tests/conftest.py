"""Fixtures for tests that run over solvers, subsolvers and optional programs."""

import importlib.util
import os
import shutil

import pyomo.environ as pyo
import pytest


def require(name):
    """Skip without an optional module or program. In CI, where all are installed, fail."""
    if importlib.util.find_spec(name) is None and shutil.which(name) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


@pytest.fixture(params=["hybrid_dca", "dc_bnb"])
def solver(request):
    return request.param


@pytest.fixture(params=["highs", "glpk", "ipopt", "appsi_highs", "instance", "glpsol"])
def subsolver(request):
    """The built-in subsolvers, a Pyomo solver by name, and two by instance."""
    if request.param == "ipopt":
        require("cyipopt")
    if request.param == "glpsol":
        require("glpsol")
        return pyo.SolverFactory("glpk")
    return pyo.SolverFactory("highs") if request.param == "instance" else request.param
