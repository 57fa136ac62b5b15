"""Which shard NATS gives an asset to."""


def shard_of(asset: str, shards: int) -> int:
    """Hash as NATS's `partition` function does: FNV-1a over the subject's joined tokens.

    A token is a topic level, in which NATS spells a dot as `//`, and an empty level as `/`.
    """
    digest = 0x811C9DC5
    for byte in "".join(level.replace(".", "//") or "/" for level in asset.split("/")).encode():
        digest = (digest ^ byte) * 0x01000193 & 0xFFFFFFFF
    return digest % shards
