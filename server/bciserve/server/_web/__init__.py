"""The HTTP port: `site` lists its routes, `sockets` decodes, and `origins` guards it."""
