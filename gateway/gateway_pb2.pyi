from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Greeting(_message.Message):
    __slots__ = ("index", "public_keys")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_KEYS_FIELD_NUMBER: _ClassVar[int]
    index: int
    public_keys: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, index: _Optional[int] = ..., public_keys: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Steps(_message.Message):
    __slots__ = ("steps",)
    STEPS_FIELD_NUMBER: _ClassVar[int]
    steps: _containers.RepeatedCompositeFieldContainer[Notice]
    def __init__(self, steps: _Optional[_Iterable[_Union[Notice, _Mapping]]] = ...) -> None: ...

class Results(_message.Message):
    __slots__ = ("arrays",)
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    arrays: _containers.MessageMap[str, Array]
    def __init__(self, arrays: _Optional[_Mapping[str, Array]] = ...) -> None: ...

class DescribeRequest(_message.Message):
    __slots__ = ("seat",)
    SEAT_FIELD_NUMBER: _ClassVar[int]
    seat: str
    def __init__(self, seat: _Optional[str] = ...) -> None: ...

class Seat(_message.Message):
    __slots__ = ("name", "group", "member", "days", "replicas", "detail_from_day", "deadline_seconds", "markets", "units", "privacy", "service")
    class MarketsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    GROUP_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    DAYS_FIELD_NUMBER: _ClassVar[int]
    REPLICAS_FIELD_NUMBER: _ClassVar[int]
    DETAIL_FROM_DAY_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    MARKETS_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    PRIVACY_FIELD_NUMBER: _ClassVar[int]
    SERVICE_FIELD_NUMBER: _ClassVar[int]
    name: str
    group: str
    member: int
    days: int
    replicas: int
    detail_from_day: int
    deadline_seconds: float
    markets: _containers.ScalarMap[str, str]
    units: int
    privacy: str
    service: str
    def __init__(self, name: _Optional[str] = ..., group: _Optional[str] = ..., member: _Optional[int] = ..., days: _Optional[int] = ..., replicas: _Optional[int] = ..., detail_from_day: _Optional[int] = ..., deadline_seconds: _Optional[float] = ..., markets: _Optional[_Mapping[str, str]] = ..., units: _Optional[int] = ..., privacy: _Optional[str] = ..., service: _Optional[str] = ...) -> None: ...

class NextRequest(_message.Message):
    __slots__ = ("seat", "after", "wait_seconds", "keeps_books")
    SEAT_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    WAIT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    KEEPS_BOOKS_FIELD_NUMBER: _ClassVar[int]
    seat: str
    after: int
    wait_seconds: float
    keeps_books: bool
    def __init__(self, seat: _Optional[str] = ..., after: _Optional[int] = ..., wait_seconds: _Optional[float] = ..., keeps_books: _Optional[bool] = ...) -> None: ...

class Events(_message.Message):
    __slots__ = ("events",)
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    events: _containers.RepeatedCompositeFieldContainer[Event]
    def __init__(self, events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("sequence", "start", "call", "award", "day_end", "books_due", "checkpoint", "end", "step", "totals", "closed")
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    AWARD_FIELD_NUMBER: _ClassVar[int]
    DAY_END_FIELD_NUMBER: _ClassVar[int]
    BOOKS_DUE_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    TOTALS_FIELD_NUMBER: _ClassVar[int]
    CLOSED_FIELD_NUMBER: _ClassVar[int]
    sequence: int
    start: Start
    call: Call
    award: Notice
    day_end: Notice
    books_due: BooksDue
    checkpoint: Checkpoint
    end: End
    step: Notice
    totals: Notice
    closed: bool
    def __init__(self, sequence: _Optional[int] = ..., start: _Optional[_Union[Start, _Mapping]] = ..., call: _Optional[_Union[Call, _Mapping]] = ..., award: _Optional[_Union[Notice, _Mapping]] = ..., day_end: _Optional[_Union[Notice, _Mapping]] = ..., books_due: _Optional[_Union[BooksDue, _Mapping]] = ..., checkpoint: _Optional[_Union[Checkpoint, _Mapping]] = ..., end: _Optional[_Union[End, _Mapping]] = ..., step: _Optional[_Union[Notice, _Mapping]] = ..., totals: _Optional[_Union[Notice, _Mapping]] = ..., closed: _Optional[bool] = ...) -> None: ...

class Start(_message.Message):
    __slots__ = ("day",)
    DAY_FIELD_NUMBER: _ClassVar[int]
    day: int
    def __init__(self, day: _Optional[int] = ...) -> None: ...

class Checkpoint(_message.Message):
    __slots__ = ("day",)
    DAY_FIELD_NUMBER: _ClassVar[int]
    day: int
    def __init__(self, day: _Optional[int] = ...) -> None: ...

class End(_message.Message):
    __slots__ = ("complete",)
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    complete: bool
    def __init__(self, complete: _Optional[bool] = ...) -> None: ...

class Window(_message.Message):
    __slots__ = ("day", "first_period", "periods", "minutes", "start_utc_s")
    DAY_FIELD_NUMBER: _ClassVar[int]
    FIRST_PERIOD_FIELD_NUMBER: _ClassVar[int]
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    MINUTES_FIELD_NUMBER: _ClassVar[int]
    START_UTC_S_FIELD_NUMBER: _ClassVar[int]
    day: int
    first_period: int
    periods: int
    minutes: int
    start_utc_s: int
    def __init__(self, day: _Optional[int] = ..., first_period: _Optional[int] = ..., periods: _Optional[int] = ..., minutes: _Optional[int] = ..., start_utc_s: _Optional[int] = ...) -> None: ...

class Notice(_message.Message):
    __slots__ = ("market", "product", "window", "public", "own")
    class PublicEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    class OwnEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    MARKET_FIELD_NUMBER: _ClassVar[int]
    PRODUCT_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_FIELD_NUMBER: _ClassVar[int]
    OWN_FIELD_NUMBER: _ClassVar[int]
    market: str
    product: str
    window: Window
    public: _containers.MessageMap[str, Value]
    own: _containers.MessageMap[str, Array]
    def __init__(self, market: _Optional[str] = ..., product: _Optional[str] = ..., window: _Optional[_Union[Window, _Mapping]] = ..., public: _Optional[_Mapping[str, Value]] = ..., own: _Optional[_Mapping[str, Array]] = ...) -> None: ...

class Call(_message.Message):
    __slots__ = ("notice", "form")
    NOTICE_FIELD_NUMBER: _ClassVar[int]
    FORM_FIELD_NUMBER: _ClassVar[int]
    notice: Notice
    form: _containers.RepeatedCompositeFieldContainer[Part]
    def __init__(self, notice: _Optional[_Union[Notice, _Mapping]] = ..., form: _Optional[_Iterable[_Union[Part, _Mapping]]] = ...) -> None: ...

class Part(_message.Message):
    __slots__ = ("name", "shape", "required", "least", "most")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_FIELD_NUMBER: _ClassVar[int]
    LEAST_FIELD_NUMBER: _ClassVar[int]
    MOST_FIELD_NUMBER: _ClassVar[int]
    name: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    required: bool
    least: float
    most: float
    def __init__(self, name: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ..., required: _Optional[bool] = ..., least: _Optional[float] = ..., most: _Optional[float] = ...) -> None: ...

class Bid(_message.Message):
    __slots__ = ("seat", "sequence", "arrays")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    SEAT_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    seat: str
    sequence: int
    arrays: _containers.MessageMap[str, Array]
    def __init__(self, seat: _Optional[str] = ..., sequence: _Optional[int] = ..., arrays: _Optional[_Mapping[str, Array]] = ...) -> None: ...

class Chunk(_message.Message):
    __slots__ = ("content", "last")
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    content: bytes
    last: bool
    def __init__(self, content: _Optional[bytes] = ..., last: _Optional[bool] = ...) -> None: ...

class Response(_message.Message):
    __slots__ = ("seat", "sequence", "arrays", "request")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    SEAT_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    seat: str
    sequence: int
    arrays: _containers.MessageMap[str, Array]
    request: ServiceRequest
    def __init__(self, seat: _Optional[str] = ..., sequence: _Optional[int] = ..., arrays: _Optional[_Mapping[str, Array]] = ..., request: _Optional[_Union[ServiceRequest, _Mapping]] = ...) -> None: ...

class ServiceRequest(_message.Message):
    __slots__ = ("action", "first_period", "periods", "arrays")
    class Action(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        METER: _ClassVar[ServiceRequest.Action]
        CREDIT: _ClassVar[ServiceRequest.Action]
        REVIEW: _ClassVar[ServiceRequest.Action]
        SETTLE: _ClassVar[ServiceRequest.Action]
        SHARE: _ClassVar[ServiceRequest.Action]
    METER: ServiceRequest.Action
    CREDIT: ServiceRequest.Action
    REVIEW: ServiceRequest.Action
    SETTLE: ServiceRequest.Action
    SHARE: ServiceRequest.Action
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    ACTION_FIELD_NUMBER: _ClassVar[int]
    FIRST_PERIOD_FIELD_NUMBER: _ClassVar[int]
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    action: ServiceRequest.Action
    first_period: int
    periods: int
    arrays: _containers.MessageMap[str, Array]
    def __init__(self, action: _Optional[_Union[ServiceRequest.Action, str]] = ..., first_period: _Optional[int] = ..., periods: _Optional[int] = ..., arrays: _Optional[_Mapping[str, Array]] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("duplicate",)
    DUPLICATE_FIELD_NUMBER: _ClassVar[int]
    duplicate: bool
    def __init__(self, duplicate: _Optional[bool] = ...) -> None: ...

class BooksDue(_message.Message):
    __slots__ = ("first_day", "days")
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    DAYS_FIELD_NUMBER: _ClassVar[int]
    first_day: int
    days: int
    def __init__(self, first_day: _Optional[int] = ..., days: _Optional[int] = ...) -> None: ...

class Books(_message.Message):
    __slots__ = ("seat", "sequence", "tables", "part")
    SEAT_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    TABLES_FIELD_NUMBER: _ClassVar[int]
    PART_FIELD_NUMBER: _ClassVar[int]
    seat: str
    sequence: int
    tables: _containers.RepeatedCompositeFieldContainer[Table]
    part: BooksPart
    def __init__(self, seat: _Optional[str] = ..., sequence: _Optional[int] = ..., tables: _Optional[_Iterable[_Union[Table, _Mapping]]] = ..., part: _Optional[_Union[BooksPart, _Mapping]] = ...) -> None: ...

class BooksPart(_message.Message):
    __slots__ = ("offset", "size", "content")
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    offset: int
    size: int
    content: bytes
    def __init__(self, offset: _Optional[int] = ..., size: _Optional[int] = ..., content: _Optional[bytes] = ...) -> None: ...

class Table(_message.Message):
    __slots__ = ("name", "market", "axes", "days", "first_periods", "columns")
    NAME_FIELD_NUMBER: _ClassVar[int]
    MARKET_FIELD_NUMBER: _ClassVar[int]
    AXES_FIELD_NUMBER: _ClassVar[int]
    DAYS_FIELD_NUMBER: _ClassVar[int]
    FIRST_PERIODS_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    name: str
    market: str
    axes: _containers.RepeatedScalarFieldContainer[str]
    days: _containers.RepeatedScalarFieldContainer[int]
    first_periods: _containers.RepeatedScalarFieldContainer[int]
    columns: _containers.RepeatedCompositeFieldContainer[Column]
    def __init__(self, name: _Optional[str] = ..., market: _Optional[str] = ..., axes: _Optional[_Iterable[str]] = ..., days: _Optional[_Iterable[int]] = ..., first_periods: _Optional[_Iterable[int]] = ..., columns: _Optional[_Iterable[_Union[Column, _Mapping]]] = ...) -> None: ...

class Column(_message.Message):
    __slots__ = ("name", "values")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    name: str
    values: Array
    def __init__(self, name: _Optional[str] = ..., values: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Array(_message.Message):
    __slots__ = ("shape", "values", "type", "content")
    class Type(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        FLOAT64: _ClassVar[Array.Type]
        FLOAT32: _ClassVar[Array.Type]
        INTEGER: _ClassVar[Array.Type]
        BOOLEAN: _ClassVar[Array.Type]
        UINT8: _ClassVar[Array.Type]
        UINT64: _ClassVar[Array.Type]
    FLOAT64: Array.Type
    FLOAT32: Array.Type
    INTEGER: Array.Type
    BOOLEAN: Array.Type
    UINT8: Array.Type
    UINT64: Array.Type
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    shape: _containers.RepeatedScalarFieldContainer[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    type: Array.Type
    content: bytes
    def __init__(self, shape: _Optional[_Iterable[int]] = ..., values: _Optional[_Iterable[float]] = ..., type: _Optional[_Union[Array.Type, str]] = ..., content: _Optional[bytes] = ...) -> None: ...

class Value(_message.Message):
    __slots__ = ("array", "number", "integer", "flag", "text", "fields")
    ARRAY_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    FLAG_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    array: Array
    number: float
    integer: int
    flag: bool
    text: str
    fields: Fields
    def __init__(self, array: _Optional[_Union[Array, _Mapping]] = ..., number: _Optional[float] = ..., integer: _Optional[int] = ..., flag: _Optional[bool] = ..., text: _Optional[str] = ..., fields: _Optional[_Union[Fields, _Mapping]] = ...) -> None: ...

class Fields(_message.Message):
    __slots__ = ("values", "order")
    class ValuesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...
    VALUES_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    values: _containers.MessageMap[str, Value]
    order: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, values: _Optional[_Mapping[str, Value]] = ..., order: _Optional[_Iterable[str]] = ...) -> None: ...
