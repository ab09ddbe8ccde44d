"""Stands in for your server: the tip deflection of a cantilever, with its gradient."""

import sys
from functools import partial

import umbridge
from aiohttp import web

FLEXIBILITY = 2.0**3 / (3 * 1e-6)


class Cantilever(umbridge.Model):
    def get_input_sizes(self, config):
        return [2]

    def get_output_sizes(self, config):
        return [1]

    def supports_evaluate(self):
        return True

    def supports_gradient(self):
        return True

    def __call__(self, parameters, config):
        modulus, load = parameters[0]
        return [[FLEXIBILITY * load / modulus]]

    def gradient(self, out_wrt, in_wrt, parameters, sens, config):
        modulus, load = parameters[0]
        return [-sens[0] * FLEXIBILITY * load / modulus**2, sens[0] * FLEXIBILITY / modulus]


if __name__ == "__main__":
    web.run_app = partial(web.run_app, host="127.0.0.1")  # or it would serve the whole network
    umbridge.serve_models([Cantilever("forward")], int(sys.argv[1]) if sys.argv[1:] else 4242)
