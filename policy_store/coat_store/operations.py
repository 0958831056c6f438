"""How an admin operation is declared. Its HTTP route and its remote call are both derived from the declaration."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import getdoc
from types import MethodType
from typing import Any, Concatenate, Generic, Literal, ParamSpec, Self, TypeVar, get_type_hints, overload

from pydantic import BaseModel

P = ParamSpec("P")
R = TypeVar("R", bound=BaseModel)

HttpMethod = Literal["GET", "POST"]
AdminRole = Literal["publisher", "admin"]

ADMIN_PREFIX = "/v1/admin"


@dataclass(frozen=True)
class Operation(Generic[P, R]):
    """A method of `Admin` together with its HTTP contract. `operation` builds one, and documents the fields.

    Like `property`, it is a descriptor: `Admin.retire` is this declaration, and `admin.retire` is the bound method.
    """

    function: Callable[Concatenate[Any, P], R]
    request_type: type[BaseModel] | None
    response_type: type[R]
    name: str
    description: str | None
    method: HttpMethod
    path: str
    role: AdminRole
    status: int
    secret: bool
    exact: bool

    @overload
    def __get__(self, admin: None, owner: type) -> Self: ...
    @overload
    def __get__(self, admin: object, owner: type) -> Callable[P, R]: ...
    def __get__(self, admin: object, owner: type) -> object:
        return self if admin is None else MethodType(self.function, admin)


def operation(
    method: HttpMethod,
    path: str,
    role: AdminRole,
    *,
    name: str | None = None,
    status: int = 200,
    secret: bool = False,
    exact: bool = False,
) -> Callable[[Callable[Concatenate[Any, P], R]], Operation[P, R]]:
    """Declare a method of `Admin` as an operation.

    The method takes at most one request document and returns a response document. Their types are read from its
    annotations, and its docstring is the description in OpenAPI.

    Args:
        method: GET sends the request in the query string, and POST as a JSON body.
        path: The path under `ADMIN_PREFIX`. It has no parameters, because a market's name may hold any text.
        role: The weakest role whose token the service accepts.
        name: The stem of the OpenAPI operation id, where that is not the method's name.
        status: The HTTP status of success.
        secret: Whether the response holds a secret, and so must not be cached.
        exact: Whether a remote caller rejects a response with fields that it does not know. By default it ignores
            them, because a service is upgraded before its callers.
    """

    def declare(function: Callable[Concatenate[Any, P], R]) -> Operation[P, R]:
        types = get_type_hints(function)
        response_type = types.pop("return")
        if len(types) > 1:
            raise TypeError(f"{function.__name__} takes several arguments. Gather them in one request document.")
        return Operation(
            function=function,
            request_type=next(iter(types.values()), None),
            response_type=response_type,
            name=name or function.__name__,
            description=getdoc(function),
            method=method,
            path=path,
            role=role,
            status=status,
            secret=secret,
            exact=exact,
        )

    return declare
