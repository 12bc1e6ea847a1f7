module.exports = () => new Promise((resolve) => setTimeout(resolve, 2000, 'done'));
