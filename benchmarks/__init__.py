"""The measurements that the manual quotes. See doc/evidence.rst."""
