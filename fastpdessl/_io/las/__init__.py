"""LAS and LAZ. laspy knows the point formats and lazrs compresses them.

The header and its records are handled as bytes, so that whatever they hold arrives unchanged.
"""
