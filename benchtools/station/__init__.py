"""The local page: a thin layer over `api`.

Start with `server.py`. `guard.py` lets nobody in without the token. `routes.py` answers the page's requests, and
`desk.py` keeps the one run that may be going. That run is carried out by `worker.py` in a process of its own, so that
nothing a browser does can hold it up. The page's own files are in `static`.
"""
