"""Prints, as JSON, what SQLAlchemy's query builder gets from the database at a URL."""

import sys
import uuid
import warnings
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import sqlalchemy as sa
from sqlalchemy import func
from sqlalchemy.dialects import postgresql
from sqlalchemy.orm import Session, declarative_base, joinedload, relationship, selectinload

from answers import EIGHTH, RECEIPT, SEVENTH, print_answers

# Version 1.4 warns that SQLite has no decimals.
warnings.simplefilter("ignore", sa.exc.SAWarning)
HAS_INTERVALS = sys.argv[2] == "postgres"
url = sys.argv[1].partition("?")[0].replace("postgres://", "postgresql://").replace("sqlite:/", "sqlite:////")
options = {"options": "-c timezone=UTC"} if url.startswith("postgresql") else {}
session = Session(sa.create_engine(url, connect_args=options))


class Uuid(sa.TypeDecorator):
    """Binds as the type of this name does from version 2: natively on PostgreSQL, and elsewhere as 32 digits."""

    impl, cache_ok = sa.CHAR(32), True

    def load_dialect_impl(self, dialect):
        return postgresql.UUID() if dialect.name == "postgresql" else self.impl

    def process_bind_param(self, value, dialect):
        return value.hex

    def process_result_value(self, value, dialect):
        return value and uuid.UUID(str(value))


Base = declarative_base()


class Customer(Base):
    __tablename__ = "customers"
    id = sa.Column(getattr(sa, "Uuid", Uuid), primary_key=True)
    name = sa.Column(sa.String(40))
    country = sa.Column(sa.CHAR(3))
    active = sa.Column(sa.Boolean)
    born = sa.Column(sa.Date)
    opens_at = sa.Column(sa.Time)
    created_at = sa.Column(sa.DateTime(timezone=True))
    settings = sa.Column(sa.JSON)
    fees = relationship("Fee", back_populates="customer", order_by="Fee.id")


class Fee(Base):
    __tablename__ = "fees"
    id = sa.Column(sa.BigInteger, primary_key=True)
    customer_id = sa.Column(sa.ForeignKey(Customer.id))
    amount = sa.Column(sa.Numeric(30, 15))
    units = sa.Column(sa.Numeric(10, 2))
    cents = sa.Column(sa.Numeric(12, 0))
    weight = sa.Column(sa.Float)
    receipt = sa.Column(sa.LargeBinary)
    created_at = sa.Column(sa.DateTime)
    if HAS_INTERVALS:
        lasted = sa.Column(sa.Interval)
    customer = relationship(Customer, back_populates="fees")


query = session.query


def fees(*conditions):
    return query(Fee.id).filter(*conditions).order_by(Fee.id)


def customers(*conditions):
    return query(Customer.id).filter(*conditions).order_by(Customer.name)


def pages():
    seen, after = [], datetime(2000, 1, 1)
    for _ in range(40):
        for fee in query(Fee).filter(Fee.created_at > after).order_by(Fee.created_at).limit(7):
            seen.append(fee.id)
            after = fee.created_at
    return seen


month = sa.extract("month", Fee.created_at)
queries = {
    "every customer": lambda: query(Customer.__table__).order_by(Customer.name),
    "every fee": lambda: query(Fee.__table__).order_by(Fee.id),
    "by uuid": lambda: getattr(session.get(Customer, SEVENTH), "name", None),
    "by several uuids": lambda: customers(Customer.id.in_([SEVENTH, EIGHTH])),
    "by foreign key": lambda: fees(Fee.customer_id == SEVENTH),
    "through a join": lambda: query(Fee.id).join(Customer).filter(Customer.name == "customer 03").order_by(Fee.id),
    "joinedload": lambda: [fee.customer.name for fee in query(Fee).options(joinedload(Fee.customer)).order_by(Fee.id).limit(20)],
    "selectinload": lambda: [[fee.id for fee in each.fees] for each in query(Customer).options(selectinload(Customer.fees)).order_by(Customer.name)],
    "largest and smallest": lambda: query(func.max(Fee.amount), func.min(Fee.amount)),
    "sums": lambda: query(func.sum(Fee.amount), func.sum(Fee.units), func.sum(Fee.cents)),
    "top by decimal": lambda: query(Fee.id).order_by(Fee.amount.desc()).limit(10),
    "above a decimal": lambda: fees(Fee.amount > Decimal("100")),
    "equal to a decimal": lambda: fees(Fee.amount == Decimal("20.25")),
    "equal to a long decimal": lambda: fees(Fee.amount == Decimal("714.285714285714285714").quantize(Decimal("1e-15"))),
    "between decimals": lambda: fees(Fee.amount.between(Decimal("500.5"), Decimal("1500"))),
    "whole decimal": lambda: fees(Fee.cents == Decimal(505)),
    "division": lambda: query(Fee.amount / Fee.units / 4).filter(Fee.id == 2),
    "two columns": lambda: fees(Fee.amount < Fee.cents),
    "having": lambda: query(Customer.name).join(Fee).group_by(Customer.name).having(func.sum(Fee.amount) > Decimal("300000")).order_by(Customer.name),
    "a time finds its row": lambda: [fees(Fee.created_at == fee.created_at) for fee in query(Fee).order_by(Fee.id).limit(60)],
    "keyset pages": pages,
    "latest": lambda: query(func.max(Customer.created_at)),
    "up to a whole second": lambda: fees(Fee.created_at >= datetime(2025, 3, 16, 2, 0, 1), Fee.created_at < datetime(2025, 3, 17)),
    "grouped by month": lambda: query(month, func.count()).group_by(month).order_by(month),
    "by date": lambda: customers(Customer.born < date(1990, 1, 1)),
    "by time of day": lambda: customers(Customer.opens_at.in_([time(8, 0, 0, 500000), time(8, 0, 1)])),
    "by boolean": lambda: customers(~Customer.active),
    "by padded text": lambda: customers(Customer.country == "no"),
    "by NULL or prefix": lambda: customers(Customer.country.is_(None) | Customer.name.startswith("customer 1")),
    "by JSON key": lambda: customers(Customer.settings["plan"].as_string() == "paid"),
    "by bytes": lambda: fees(Fee.receipt == RECEIPT),
    "by float": lambda: fees(Fee.weight >= 24.5),
    "exists": lambda: customers(~Customer.fees.any()),
}
if HAS_INTERVALS:
    queries["by duration"] = lambda: fees(Fee.lasted > timedelta(days=80))
print_answers(queries)
