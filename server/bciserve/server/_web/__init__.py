"""The HTTP port: `site` lists its routes, `sockets` decodes, and `admission` guards it."""
