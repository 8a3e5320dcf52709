# Prints, as JSON, what Active Record's query builder gets from the database at a URL.
require "active_record"
require "digest"
require "json"

url, dialect = ARGV
if url.start_with?("sqlite:")
  ActiveRecord::Base.establish_connection(adapter: "sqlite3", database: url.delete_prefix("sqlite:"), readonly: true)
else
  ActiveRecord::Base.establish_connection(url.split("?").first.sub("mysql:", "mysql2:"))
end

class Customer < ActiveRecord::Base
  has_many :fees, -> { order(:id) }
  # MariaDB's JSON is text by another name.
  attribute :settings, :json if ARGV[1] == "mariadb"
end

class Fee < ActiveRecord::Base
  # Active Record has no interval on SQLite.
  self.ignored_columns = ["lasted"]
  belongs_to :customer
end

# SQLite computes with floats, so numbers are compared to 12 digits. Any other value must also have the same class.
def plain(value)
  case value
  when Numeric then format("%.12g", value)
  when Time then value.utc.iso8601(6)
  when Hash then value.to_h { |key, each| [plain(key), plain(each)] }
  when Array then value.map { |each| plain(each) }
  else value.inspect
  end
end

uuid = lambda do |number|
  digits = Digest::MD5.hexdigest(number.to_s)
  dialect == "postgres" ? digits.unpack("a8a4a4a4a12").join("-") : digits
end
customers = Customer.order(:name)
fees = Fee.order(:id)

def pages
  after = Time.utc(2000)
  Array.new(40) do
    page = Fee.where("created_at > ?", after).order(:created_at).limit(7).to_a
    after = page.last&.created_at || after
    page.map(&:id)
  end
end

answers = {
  "every customer" => customers.map(&:attributes),
  "every fee" => fees.map { |fee| fee.attributes.except("amount__exact") },
  "classes of numbers" => fees.first.attributes.values_at("amount", "units", "cents", "weight").map(&:class),
  "by uuid" => Customer.find(uuid[7]).name,
  "by several uuids" => customers.where(id: [uuid[7], uuid[8]]).ids,
  "by foreign key" => fees.where(customer_id: uuid[7]).ids,
  "through a join" => fees.joins(:customer).where(customers: { name: "customer 03" }).ids,
  "eager_load" => fees.eager_load(:customer).limit(20).map { |fee| fee.customer.name },
  "preload" => customers.preload(:fees).map { |customer| customer.fees.map(&:id) },
  "largest and smallest" => [Fee.maximum(:amount), Fee.minimum(:amount)],
  "sum and average" => [Fee.sum(:amount), Fee.average(:units), Fee.sum(:cents)],
  "top by decimal" => Fee.order(amount: :desc).limit(10).ids,
  "above a decimal" => fees.where("amount > ?", BigDecimal("100")).ids,
  "equal to a decimal" => fees.where(amount: BigDecimal("20.25")).ids,
  "equal to a long decimal" => fees.where(amount: BigDecimal("714.285714285714285714").round(15)).ids,
  "between decimals" => fees.where(amount: BigDecimal("500.5")..BigDecimal("1500")).ids,
  "whole decimal" => fees.where(cents: 505).ids,
  "division" => Fee.where(id: 2).pluck(Arel.sql("amount / units / 4")),
  "two columns" => fees.where(Fee.arel_table[:amount].lt(Fee.arel_table[:cents])).ids,
  "having" => customers.joins(:fees).reorder(:name).group(:name).having("sum(amount) > ?", 300_000).pluck(:name),
  "sums by customer" => Fee.group(:customer_id).sum(:units),
  "a time finds its row" => fees.limit(60).map { |fee| Fee.find_by(created_at: fee.created_at)&.id },
  "keyset pages" => pages,
  "find_each" => Fee.find_each(batch_size: 30).map(&:id),
  "latest" => Customer.maximum(:created_at),
  "within a day" => fees.where(created_at: Time.utc(2025, 3, 3)...Time.utc(2025, 3, 4)).ids,
  "by date" => customers.where(born: ...Date.new(1990)).ids,
  "by time of day" => customers.where(opens_at: ["08:00:00.5", "08:00:01"]).ids,
  "by boolean" => customers.where(active: false).ids,
  "counted by boolean" => Customer.group(:active).count,
  "by padded text" => customers.where(country: "no").ids,
  "by NULL or name" => customers.where(country: nil).or(customers.where(name: "customer 01")).ids,
  "by bytes" => fees.where(receipt: Digest::MD5.digest("9")).ids,
  "by float" => fees.where(weight: 24.5..).ids,
  "missing" => customers.where.missing(:fees).ids
}
puts JSON.generate(answers.transform_values { |answer| plain(answer) })
