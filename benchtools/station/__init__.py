"""The local page: a thin layer over `api`. What matters is kept here and on disk, and a browser tab only shows it.

Start with `server.py`. `guard.py` lets nobody in without the token. `routes.py` passes each request to the module of
its view: `measuring`, `lots`, `past`, `imports`, `advice` or `contact`. `desk.py` holds the state that every tab is
told, and `lookout.py` adds what changes on disk. The one run that may be going is carried out by `worker.py`, in a
process of its own, so that nothing a browser does can hold it up. The page's files are in `static`; see `main.js`.
"""
