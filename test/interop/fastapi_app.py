"""An ordinary FastAPI app, with the things that a proxy tends to get wrong."""
import enum
import hashlib
from typing import List, Optional

from fastapi import Cookie, FastAPI, File, Form, Header, HTTPException, Query, Response, UploadFile
from fastapi.responses import PlainTextResponse, RedirectResponse, StreamingResponse
from pydantic import BaseModel, Json

app = FastAPI()


class Colour(str, enum.Enum):
    red = "red"
    green = "green"


class Address(BaseModel):
    city: str


class User(BaseModel):
    name: str
    age: int = 18
    address: Address


class Node(BaseModel):
    value: int
    children: List["Node"] = []


@app.get("/users/me")
def me():
    return {"me": True}


@app.get("/users/{user_id}")
def get_user(user_id: int):
    return {"id": user_id}


@app.put("/users/{user_id}")
def put_user(user_id: int, user: User):
    return {"id": user_id, "user": user}


@app.patch("/users/{user_id}")
def patch_user(user_id: int, address: Address):
    return {"id": user_id, "city": address.city}


@app.delete("/users/{user_id}", status_code=204)
def delete_user(user_id: int):
    return Response(status_code=204)


@app.post("/users", status_code=201)
def create_user(user: User):
    return user


@app.head("/probe")
def head():
    return Response(headers={"x-probe": "yes"})


@app.options("/probe")
def options():
    return {"options": True}


@app.get("/slugs/{slug}")
def slug(slug: str):
    return slug


@app.get("/search/")
def search(q: Optional[str] = None, limit: int = 10, tag: List[str] = Query([]), colour: Colour = Colour.red):
    return {"q": q, "limit": limit, "tag": tag, "colour": colour}


@app.get("/whoami")
def whoami(x_token: str = Header(...), session: Optional[str] = Cookie(None)):
    return {"token": x_token, "session": session}


@app.post("/tree")
def tree(node: Node):
    return node


@app.post("/bulk")
def bulk(addresses: List[Address]):
    return [address.city for address in addresses]


@app.post("/login")
def login(username: str = Form(...), remember: bool = Form(False)):
    return {"username": username, "remember": remember}


@app.post("/upload")
async def upload(file: UploadFile = File(...), note: str = Form("none")):
    digest = hashlib.md5(await file.read()).hexdigest()
    return {"name": file.filename, "type": file.content_type, "md5": digest, "note": note}


@app.post("/uploads")
async def uploads(files: List[UploadFile] = File(...)):
    return [len(await file.read()) for file in files]


@app.get("/download")
def download():
    return Response(bytes(range(256)), media_type="application/octet-stream")


@app.get("/text", response_class=PlainTextResponse)
def text():
    return "plain é"


@app.get("/old")
def old():
    return RedirectResponse("/users/me")


@app.get("/status")
def status(code: int):
    raise HTTPException(code, "as asked")


@app.get("/crash")
def crash():
    raise RuntimeError("secret detail")


@app.get("/events")
def events():
    chunks = ['event: tick\ndata: {"n": 1}\n\n', "data: plain\n\n"]
    return StreamingResponse(iter(chunks), media_type="text/event-stream")


@app.get("/files/{path:path}")
def files(path: str):
    return {"path": path}


@app.get("/parsed")
def parsed(where: Json = Query(None), x_tag: List[str] = Header([]), note: str = Cookie("")):
    return {"where": where, "tags": x_tag, "note": note}


@app.get("/big")
def big():
    return {"id": 1234567890123456789}


@app.get("/words")
def words():
    return StreamingResponse(iter(["plain words"]), media_type="text/event-stream")
