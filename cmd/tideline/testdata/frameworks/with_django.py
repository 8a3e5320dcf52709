"""Prints, as JSON, what Django's query builder gets from the database at a URL."""

import sys
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from urllib.parse import urlsplit

import django
from django.conf import settings

from answers import EIGHTH, RECEIPT, SEVENTH, print_answers

url = urlsplit(sys.argv[1])
database = {"ENGINE": "django.db.backends.sqlite3", "NAME": f"file:{url.path}?mode=ro"}
if url.scheme != "sqlite":
    engine = {"postgres": "postgresql"}.get(url.scheme, url.scheme)
    database = {"ENGINE": "django.db.backends." + engine, "NAME": url.path[1:], "USER": url.username, "PASSWORD": url.password,
                "HOST": url.hostname, "PORT": url.port}
settings.configure(DATABASES={"default": database}, INSTALLED_APPS=["answers"], USE_TZ=True, TIME_ZONE="UTC")
django.setup()

from django.db import models
from django.db.models import Avg, Count, Exists, F, Max, Min, OuterRef, Q, Subquery, Sum
from django.db.models.functions import TruncMonth

HAS_INTERVALS = sys.argv[2] == "postgres"


class Customer(models.Model):
    id = models.UUIDField(primary_key=True)
    name = models.CharField(max_length=40)
    country = models.CharField(max_length=3, null=True)
    active = models.BooleanField()
    born = models.DateField()
    opens_at = models.TimeField()
    created_at = models.DateTimeField()
    settings = models.JSONField()

    class Meta:
        app_label, db_table, ordering = "answers", "customers", ["name"]


class Fee(models.Model):
    customer = models.ForeignKey(Customer, models.CASCADE)
    amount = models.DecimalField(max_digits=30, decimal_places=15)
    units = models.DecimalField(max_digits=10, decimal_places=2)
    cents = models.DecimalField(max_digits=12, decimal_places=0)
    weight = models.FloatField()
    receipt = models.BinaryField()
    created_at = models.DateTimeField()
    if HAS_INTERVALS:
        lasted = models.DurationField()

    class Meta:
        app_label, db_table, ordering = "answers", "fees", ["id"]


customers, fees = Customer.objects, Fee.objects


def ids(rows):
    return rows.values_list("id", flat=True)


def pages():
    seen, after = [], datetime(2000, 1, 1, tzinfo=timezone.utc)
    for _ in range(40):
        for fee in fees.filter(created_at__gt=after).order_by("created_at")[:7]:
            seen.append(fee.id)
            after = fee.created_at
    return seen


queries = {
    "every customer": lambda: customers.values_list(),
    "every fee": lambda: fees.values_list(),
    "by uuid": lambda: customers.get(pk=SEVENTH).name,
    "by several uuids": lambda: ids(customers.filter(pk__in=[SEVENTH, EIGHTH])),
    "by foreign key": lambda: ids(fees.filter(customer=SEVENTH)),
    "through a join": lambda: ids(fees.filter(customer__name="customer 03")),
    "select_related": lambda: [fee.customer.name for fee in fees.select_related("customer")[:20]],
    "prefetch_related": lambda: [ids(each.fee_set) for each in customers.prefetch_related("fee_set")],
    "largest and smallest": lambda: fees.aggregate(Max("amount"), Min("amount")),
    "sum and average": lambda: fees.aggregate(Sum("amount"), Avg("units"), Sum("cents")),
    "top by decimal": lambda: ids(fees.order_by("-amount")[:10]),
    "above a decimal": lambda: ids(fees.filter(amount__gt=Decimal("100"))),
    "equal to a decimal": lambda: ids(fees.filter(amount=Decimal("20.25"))),
    "equal to a long decimal": lambda: ids(fees.filter(amount=Decimal("714.285714285714285714").quantize(Decimal("1e-15")))),
    "between decimals": lambda: ids(fees.filter(amount__range=(Decimal("500.5"), Decimal("1500")))),
    "whole decimal": lambda: ids(fees.filter(cents=Decimal(505))),
    "division": lambda: fees.filter(id=2).annotate(each=F("amount") / F("units") / Decimal(4)).values_list("each"),
    "two columns": lambda: ids(fees.filter(amount__lt=F("cents"))),
    "having": lambda: ids(customers.annotate(total=Sum("fee__amount")).filter(total__gt=Decimal("300000")).order_by("name")),
    "a time finds its row": lambda: [fees.get(created_at=fee.created_at).id for fee in fees.all()[:60]],
    "keyset pages": pages,
    "latest": lambda: customers.latest("created_at").created_at,
    "by year and month": lambda: fees.filter(created_at__year=2025, created_at__month=4).count(),
    "by day": lambda: ids(fees.filter(created_at__date=date(2025, 3, 3))),
    "grouped by month": lambda: fees.values(month=TruncMonth("created_at")).annotate(n=Count("id")).order_by("month"),
    "by date": lambda: ids(customers.filter(born__lt=date(1990, 1, 1))),
    "by time of day": lambda: ids(customers.filter(opens_at__in=[time(8, 0, 0, 500000), time(8, 0, 1)])),
    "by boolean": lambda: ids(customers.filter(active=False)),
    "by padded text": lambda: ids(customers.filter(country="no")),
    "by NULL or prefix": lambda: ids(customers.filter(Q(country=None) | Q(name__startswith="customer 1"))),
    "by JSON key": lambda: ids(customers.filter(settings__seats__gt=15)),
    "by bytes": lambda: ids(fees.filter(receipt=RECEIPT)),
    "by float": lambda: ids(fees.filter(weight__gte=24.5)),
    "exists": lambda: ids(customers.filter(~Exists(fees.filter(customer=OuterRef("pk"))))),
    "subquery": lambda: customers.annotate(top=Subquery(fees.filter(customer=OuterRef("pk")).order_by("-amount").values("id")[:1])).values_list("top"),
}
if HAS_INTERVALS:
    queries["by duration"] = lambda: ids(fees.filter(lasted__gt=timedelta(days=80)))
    queries["sum of durations"] = lambda: fees.aggregate(Sum("lasted"))
print_answers(queries)
